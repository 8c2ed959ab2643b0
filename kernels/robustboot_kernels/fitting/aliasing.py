"""Finding the predictors that are linear combinations of others, so that they can be left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.fitting.basis import first_dependent
from robustboot_kernels.fitting.pilot import draw_pilot
from robustboot_kernels.fitting.standardise import Standardiser
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import qr_triangle
from robustboot_kernels.passes import Program
from robustboot_kernels.rows import Rows

_TOLERANCE = 1e-7  # that of R's lm, so that a sum which was stored in single precision counts too
_MARGIN = 100  # for other rows, over the rounding errors that were seen


@dataclass(frozen=True, eq=False)
class Aliasing:
    kept: list[int]
    """The positions of the predictors that stay, in rising order."""
    standardiser: Standardiser
    relations: Floats
    """A column for each of the others. Every standardised row of the data is orthogonal to it."""
    slack: Floats
    """For each relation, how far a row may miss it by rounding."""

    def narrow(self, rows: Rows) -> Rows:
        return replace(rows, x=rows.x[:, self.kept])

    def holds_in(self, x: Floats) -> NDArray[np.bool_]:
        """Whether each row obeys the relations. Only then do the data determine its mean."""
        gaps = np.abs(self.standardiser.directions(x) @ self.relations)
        return np.asarray((gaps <= self.slack).all(axis=1))

    def to_record(self) -> dict[str, Any]:
        own = {"kept": self.kept, "relations": self.relations, "slack": self.slack}
        names = "centre", "spread", "rounding"
        return own | {name: getattr(self.standardiser, name) for name in names}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Aliasing":
        centre, spread, relations, slack = (
            np.array(record[name]) for name in ("centre", "spread", "relations", "slack")
        )
        standardiser = Standardiser(centre, spread, record["rounding"])
        return cls(record["kept"], standardiser, relations, slack)


def find_aliasing(n: int, order: Sequence[int], intercept: bool) -> Program[Aliasing | None]:
    """Go through all predictors in this ``order``, and keep each that adds to those kept so far."""
    p, kept = len(order), list(order)
    x = (yield from draw_pilot(n, max(2000, 20 * p), intercept)).x
    standardiser = Standardiser.of(x, intercept)
    directions = standardiser.directions(x)
    whole = qr_triangle(np.vstack([directions, np.zeros((max(0, p - len(x)), p))]))
    tolerance = max(_TOLERANCE, standardiser.rank_tolerance)
    while kept and (j := first_dependent(qr_triangle(whole[:, kept]), tolerance)) is not None:
        del kept[j]
    if len(kept) in (0, p):
        return None
    relations = np.delete(np.eye(p), kept, axis=1)
    relations[kept] = -np.linalg.lstsq(whole[:, kept], whole @ relations, rcond=0)[0]
    least = standardiser.rank_tolerance * np.abs(relations).sum(axis=0)
    slack = _MARGIN * np.maximum(np.abs(directions @ relations).max(axis=0), least)
    return Aliasing(sorted(kept), standardiser, relations, slack)
