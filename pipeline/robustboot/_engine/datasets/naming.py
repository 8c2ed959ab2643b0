"""The parameters of a user's function on real data, which only a call to it can tell."""

from collections.abc import Iterator, Sequence

from robustboot._analyses.base import Fitting
from robustboot._data.groups import Groups, group_label
from robustboot._data.partitions import MAX_VALUES
from robustboot._data.tables import Table
from robustboot._engine.datasets.base import Sample
from robustboot._formula.model_matrix import Design
from robustboot._methods.base import Stream
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.status import FitError

_GROUPS_PER_TASK = 16

Labels = tuple[str, ...] | FitError


def name_parameters(
    fitting: Fitting, samples: Sequence[Sample], groups: Groups, seed: int, runner: Runner
) -> list[Labels]:
    """For each group, the labels or the reason why it has none."""
    if fitting.knows_parameters:
        return [_labels(fitting, sample) for sample in samples]
    streams = [Stream(seed, group_label(values), 0) for values in groups.values]
    tasks = (
        task(_call, fitting, {i: (samples[i], streams[i]) for i in span})(groups.gather(span))
        for span in _spans(samples)
    )
    found: dict[int, Labels] = {}
    with runner.progress.bar("Finding the parameters", len(samples)) as advance:
        for labels in runner.stream(tasks):
            found |= labels
            advance(len(labels))
    return [found[group] for group in range(len(samples))]


def _spans(samples: Sequence[Sample]) -> Iterator[range]:
    widths = [len(s.design.formula.columns) for s in samples if isinstance(s.design, Design)]
    largest = max(sample.n_obs + sample.n_dropped for sample in samples) * max(widths, default=1)
    step, groups = max(1, min(_GROUPS_PER_TASK, MAX_VALUES // (largest + 1))), range(len(samples))
    return (groups[first : first + step] for first in groups[::step])


def _call(
    fitting: Fitting, groups: dict[int, tuple[Sample, Stream]], tables: Sequence[Table]
) -> dict[int, Labels]:
    found = {}
    for (group, (sample, stream)), table in zip(groups.items(), tables, strict=True):
        if isinstance(sample.design, Design):
            sample = Sample(fitting.meet(sample.design, table, stream))
        found[group] = _labels(fitting, sample)
    return found


def _labels(fitting: Fitting, sample: Sample) -> Labels:
    try:
        return sample.parameters(fitting)
    except FitError as error:
        return error
