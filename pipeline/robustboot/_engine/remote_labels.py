"""The labels of many clusters stay on the workers. The client only needs to know their number."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeVar

from robustboot._data.tables import Column
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.model_matrix import Design

_Labelled = TypeVar("_Labelled", Design, ColumnSummary)


class RemoteLabels:
    """Stands for the sorted labels of the clusters. ``source`` is what Dask turns into them."""

    def __init__(self, count: int, source: Any = None) -> None:
        self._count, self.source = count, source

    def __len__(self) -> int:
        return self._count

    def __reduce__(self) -> tuple[Any, ...]:
        return RemoteLabels, (self._count,)


def labels_of(owner: Design | ColumnSummary) -> Column | None:
    return owner.roles.labels.get(owner.roles.roles.clusters or "")


def with_labels(owner: _Labelled, labels: Column) -> _Labelled:
    changed = owner.roles.labels | {str(owner.roles.roles.clusters): labels}
    return replace(owner, roles=replace(owner.roles, labels=changed))


def remote_labels(designs: Mapping[int, Design]) -> dict[int, Any]:
    """The sources of the labels that these designs lack."""
    found = {i: labels_of(design) for i, design in designs.items()}
    return {i: each.source for i, each in found.items() if isinstance(each, RemoteLabels)}
