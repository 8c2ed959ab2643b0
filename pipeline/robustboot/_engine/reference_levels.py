"""Noticing that data sets differ in the reference level of a factor."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from robustboot._engine.datasets.base import Sample
from robustboot._formula.model_matrix import Design


def usual_references(samples: Iterable[Sample]) -> dict[str, Any]:
    """The reference level of each factor in the first data set that has most of its levels."""
    designs = (sample.design for sample in samples if isinstance(sample.design, Design))
    references: dict[str, Any] = {}
    most: Counter[str] = Counter()
    for design in designs:
        for name, level in design.references.items():
            if len(design.levels[name]) > most[name]:
                references[name], most[name] = level, len(design.levels[name])
    return references


def other_references(design: Design, usual: Mapping[str, Any]) -> Iterator[str]:
    for name, level in design.references.items():
        if usual.get(name, level) != level:
            yield (
                f"the reference level of {name!r} is {level!r} here and {usual[name]!r} in other "
                "data sets, so coefficients of the same name are not comparable"
            )
