"""Intervals of a fixed width, for which data are collected in stages."""

import math
import reprlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from robustboot._errors import InputError, check_choice, real_number, warn, whole_number
from robustboot_kernels.location.fixed_width import CRITICAL_POINTS, Margin
from robustboot_kernels.location.starts import NORMAL_MAD
from robustboot_kernels.numerics.arrays import Floats

_LARGEST = 10**8


@dataclass(frozen=True, eq=False)
class FixedWidth:
    """Where the procedure stands. Until ``more`` is 0 there is no estimate, and no interval."""

    more: int
    """How many observations to collect before asking again."""
    sizes: tuple[int, ...]
    """The total that each stage so far has called for."""
    data: Floats = field(repr=False)
    """The observations so far."""
    estimate: float | None = None
    lower: float | None = None
    upper: float | None = None
    capped: bool = False
    """Whether ``max_size`` ended the sampling, so that the interval is wider than was asked."""


def fixed_width(
    data: ArrayLike | Callable[[int], ArrayLike],
    half_width: float,
    *,
    level: float = 0.95,
    critical: str = "studentised",
    gamma: float = 1 / 3,
    k: float = 0.5,
    min_pilot: int = 20,
    max_size: int = 1_000_000,
    h: float = 1.5,
    scale: float | None = None,
    replicates: int = 1000,
    seed: int = 0,
) -> FixedWidth:
    """An interval ``estimate ± half_width`` for Huber's location, by three-stage sampling.

    Hlávka (2000). A pilot sizes a second stage, which sizes the whole sample. Call it again with
    the same options after each stage, until the result's ``more`` is 0.

    Parameters
    ----------
    data
        All observations so far, in the order of collection and perhaps none. Or a function that
        returns as many new ones as it is asked for: then all stages are run.
    half_width
        In the units of the data.
    level
        The confidence level.
    critical
        The critical points: ``"studentised"`` or ``"standardised"`` bootstrap, or ``"normal"``.
        The spellings with a ``z`` work too.
    gamma, min_pilot
        The pilot has ``(z scale / half_width) ** (2 / (1 + gamma))`` observations, and at least
        ``min_pilot``.
    k
        The second stage stops at this share of the size that the pilot calls for.
    max_size
        No more are asked for. If more are needed, a wider interval comes with a warning.
    h
        Huber's estimator clips deviations at so many scales.
    scale
        A known scale; 1 gives the paper's procedure. By default it is the MAD at each stage, so
        that the units do not matter, and the first ``min_pilot`` observations size the pilot.
    replicates, seed
        Of the bootstrap. The default seed is fixed, since repeated calls must agree.

    Returns
    -------
    FixedWidth
        It has ``more``, ``sizes``, ``data``, ``estimate``, ``lower``, ``upper`` and ``capped``.

    Examples
    --------
    >>> fixed_width([], 0.2).more
    20
    >>> rng = np.random.default_rng(1)
    >>> result = fixed_width(rng.standard_cauchy, 0.2)
    >>> result.more, round(result.upper - result.lower, 6)
    (0, 0.4)
    """
    critical = critical.replace("ized", "ised") if isinstance(critical, str) else critical
    check_choice("critical point", critical, CRITICAL_POINTS)
    margin = Margin(
        _positive("h", h),
        real_number("level", level, 0, 1, "()"),
        critical,
        whole_number("replicates", replicates, 20, 10**7),
        whole_number("seed", seed, 0, 2**128),
    )
    procedure = _Procedure(
        margin,
        _positive("half_width", half_width),
        _positive("gamma", gamma),
        real_number("k", k, 0, 1, "()"),
        whole_number("min_pilot", min_pilot, 2, _LARGEST),
        whole_number("max_size", max_size, min_pilot, _LARGEST),
        None if scale is None else _positive("scale", scale),
    )
    if callable(data):
        return procedure.run(np.empty(0), data)
    return procedure.run(_observations(data, "data"), None)


@dataclass(frozen=True)
class _Procedure:
    margin: Margin
    half_width: float
    gamma: float
    k: float
    min_pilot: int
    max_size: int
    scale: float | None

    def run(self, values: Floats, sample: Callable[[int], ArrayLike] | None) -> FixedWidth:
        """A stage reads just the observations that it called for, so a later call retraces it."""
        rules: list[Callable[[Floats], int]]
        rules = [partial(self._share_of_need, share) for share in (self.k, 1.0)]
        if self.scale is None:
            rules.insert(0, self._pilot)
        wanted = self.min_pilot if self.scale is None else self._pilot(values)
        sizes: list[int] = []
        for rule in [*rules, None]:
            sizes.append(max([min(wanted, self.max_size), *sizes]))
            if (more := sizes[-1] - len(values)) > 0:
                if sample is None:
                    return FixedWidth(more, tuple(sizes), values)
                values = np.append(values, _drawn(sample, more))
            if rule is not None:
                wanted = rule(values[: sizes[-1]])
        return self._interval(values, tuple(sizes), is_short=wanted > len(values))

    def _pilot(self, values: Floats) -> int:
        """Equation 5, with the half-width in scales."""
        ratio = ndtri((1 + self.margin.level) / 2) * self._scale(values) / self.half_width
        return max(self.min_pilot, _next_above(min(ratio, _LARGEST) ** (2 / (1 + self.gamma))))

    def _share_of_need(self, share: float, values: Floats) -> int:
        """Equations 6 and 7."""
        return _next_above(share * min(self._margin(values) / self.half_width, _LARGEST) ** 2)

    def _margin(self, values: Floats) -> float:
        scale = self._scale(values)
        margin = scale * self.margin((values - np.median(values)) / scale)
        if not math.isfinite(margin):
            raise InputError(
                f"the first {len(values):,} observations are too few or too far apart to tell the "
                "estimate's error; raise min_pilot, h or scale"
            )
        return margin

    def _scale(self, values: Floats) -> float:
        if self.scale is not None:
            return self.scale
        if not (mad := float(np.median(np.abs(values - np.median(values))))):
            raise InputError(
                f"over half of the first {len(values):,} observations are equal, so their MAD is "
                "zero; give a scale"
            )
        return mad / NORMAL_MAD

    def _interval(self, values: Floats, sizes: tuple[int, ...], is_short: bool) -> FixedWidth:
        """From all observations, also those that no stage called for."""
        centre, scale = float(np.median(values)), self._scale(values)
        estimate = centre + scale * self.margin.estimate((values - centre) / scale)[0]
        reach = self.half_width
        if is_short:
            reach = max(reach, self._margin(values) / math.sqrt(len(values)))
        if capped := reach > self.half_width:
            warn(
                f"max_size={self.max_size:,} ended the sampling at a half-width of {reach:.3g}, "
                f"not {self.half_width:g}"
            )
        return FixedWidth(0, sizes, values, estimate, estimate - reach, estimate + reach, capped)


def _next_above(size: float) -> int:
    return math.floor(size) + 1


def _positive(name: str, value: object) -> float:
    return real_number(name, value, 0, math.inf, "()")


def _drawn(sample: Callable[[int], ArrayLike], count: int) -> Floats:
    values = _observations(sample(count), "the sampling function's result")
    if len(values) != count:
        raise InputError(f"the sampling function gave {len(values):,} observations, not {count:,}")
    return values


def _observations(data: object, what: str) -> Floats:
    try:
        values = np.asarray(data)
    except ValueError:  # ragged
        values = np.empty(())
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(f"{what} must be one column of numbers, not {reprlib.repr(data)}")
    if len(bad := np.flatnonzero(~np.isfinite(values))):
        raise InputError(f"observation {bad[0] + 1:,} of {what} is {values[bad[0]]}; remove it")
    return values.astype(np.float64)
