"""What the papers' tables share."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import xarray as xr

Campaign = Callable[[str], xr.Dataset]
"""Gives the cube of one of the paper's TOML files, by its name without the suffix."""


def markdown(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def with_error(value: float, error: float, decimals: int = 3) -> str:
    return f"{float(value):.{decimals}f} ± {float(error):.{decimals}f}"


def coverage_gap(ours: float, our_runs: int, theirs: float, their_runs: int) -> float:
    """The difference of two coverages, in Monte Carlo errors of that difference."""
    pooled = (ours * our_runs + theirs * their_runs) / (our_runs + their_runs)
    error = np.sqrt(pooled * (1 - pooled) * (1 / our_runs + 1 / their_runs))
    return float((ours - theirs) / error) if error else 0.0
