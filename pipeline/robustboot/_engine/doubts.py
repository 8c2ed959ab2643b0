"""Why a regular fit may mislead, whatever its model."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from robustboot._data.design import Design
from robustboot._engine.supply import Sample
from robustboot._job import Fitting

_FEW_CLUSTERS = 20
_FEW_ROWS_PER_STRATUM = 10


def usual_references(samples: Iterable[Sample]) -> dict[str, Any]:
    """The reference level that each factor has most often."""
    designs = (sample.design for sample in samples if isinstance(sample.design, Design))
    counts = Counter(pair for design in designs for pair in design.references.items())
    return dict(pair for pair, _ in reversed(counts.most_common()))


def doubts(design: Design, n: int, fitting: Fitting, usual: Mapping[str, Any]) -> Iterator[str]:
    for name, level in design.references.items():
        if usual.get(name, level) != level:
            yield (
                f"the reference level of {name!r} is {level!r} here and {usual[name]!r} in other "
                "data sets, so coefficients of the same name are not comparable"
            )
    if fitting.units is None:
        return
    count = len(design.units)
    if fitting.units.are_clusters and count < _FEW_CLUSTERS:
        yield f"with only {count} clusters the intervals are too short"
    if not fitting.units.are_clusters and count * _FEW_ROWS_PER_STRATUM > n:
        yield f"with {count:,} strata in {n:,} rows the intervals are too short; merge strata"
