"""What can be checked in format 1, where a chunk of nothing but fill values has no file."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from robustboot._cube.arrays import StoredArray

KINDS = ("percentile", "basic", "normal", "bc", "bca")
"""The intervals that it keeps with ``keep = "intervals"``."""

IMPLIED = ("asymptotic_se", "asymptotic_cov", "acceleration", "bootstrap_se", "interval_ends")
"""These may be NaN for a regular fit, so the status alone cannot show that one is lost."""

Reader = Callable[[str], Any]
"""Gives another array for the same cells, or None if the cube lacks it."""


def needs_its_file(labels: StoredArray, read: Reader) -> bool:
    """Whether these labels cannot all be fill values. Numbers may well be 0, but not a scale."""
    if labels.name == "truth":
        return "(scale)" in read("parameter").tolist()
    return bool(labels.fill == "") or labels.sizes.get(labels.name, 0) > 1


def cells_with_a_value(name: str, read: Reader) -> Any:
    """Where other variables show that ``name`` had a value. A test has no errors, for one."""
    seconds = read("seconds")  # a user's function has them, and may give any of the others
    return (seconds is None or np.isnan(seconds)) & _implied_by_a_fit(name, read)


def _implied_by_a_fit(name: str, read: Reader) -> Any:
    if name == "asymptotic_se":
        return np.isfinite(read("acceleration")).any(axis=0)
    if name == "asymptotic_cov":
        return np.isfinite(read("asymptotic_se")).any(axis=0)
    if name == "interval_ends":
        return np.isfinite(read("bootstrap_se")).any(axis=0)
    if name == "bootstrap_se":  # the normal interval is finite only if this is
        return np.isfinite(read("interval_ends")[KINDS.index("normal")]).any(axis=(0, 1))
    fits = read("fit")
    return fits is not None and np.vectorize(_has_acceleration, otypes=[bool])(fits.astype(object))


def _has_acceleration(fit: str) -> bool:
    return bool(fit and np.isfinite(np.array(json.loads(fit).get("acceleration"), float)).any())
