"""Noticing a generator whose random numbers do not come from the ``rng`` that it is given."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from robustboot._engine.datasets.generate import DatasetGenerator
from robustboot._errors import InputError, warn
from robustboot._scheduling.runner import Runner
from robustboot._scheduling.tasks import task
from robustboot_kernels.status import FitError

_CURE = "draw every random number from rng, as in rng.normal(size=n), and seed nothing"
_UNREPEATABLE = (
    "gives other data each time that a run is drawn, so analyses may see different data, and the "
    "campaign can be neither repeated nor resumed"
)
_CONSTANT = "ignores its rng and gives the same data in every run, so Monte Carlo errors are zero"


def check_randomness(sources: Sequence[DatasetGenerator], runs: int | None, runner: Runner) -> None:
    """Of the first and the last design, since one may be meant to have no noise."""
    ends = dict.fromkeys([sources[0], sources[-1]])
    faults = list(runner.stream(task(_fault, source)() for source in ends))
    if _UNREPEATABLE in faults:
        warn(f"the generator {sources[0].generator.name} {_UNREPEATABLE}; {_CURE}")
    elif set(faults) == {_CONSTANT} and (runs or 1) > 1:
        warn(f"the generator {sources[0].generator.name} {_CONSTANT}; {_CURE}")


def _fault(source: DatasetGenerator) -> str:
    states = []

    def watched(rng: np.random.Generator, /, **options: Any) -> Any:
        before = _state(rng)
        result = source.generator.function(rng, **options)
        states.append(_state(rng) != before)
        return result

    generator = replace(source.generator, function=watched)

    def draw(run: int) -> Any:
        return DatasetGenerator(generator, source.design, source.options, source.seed).draw(run, 0)

    try:
        first = draw(0).table
        if not first.equals(draw(0).table):
            return _UNREPEATABLE
        return _CONSTANT if not any(states) and first.equals(draw(1).table) else ""
    except (FitError, InputError):  # the trial run reports it
        return ""


def _state(rng: np.random.Generator) -> object:
    bits = rng.bit_generator
    return bits.state, getattr(bits.seed_seq, "n_children_spawned", 0)
