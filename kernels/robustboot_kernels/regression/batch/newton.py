"""From the minima of the search to the S- or MM-estimate, by the steps of ``find_fixed_point``.

The Jacobian of ``Bounded`` is block triangular. A fixed point therefore attracts exactly when
``sum curvature x x'`` is positive definite, and Newton's step needs only that matrix's factor.
"""

import numpy as np

from robustboot_kernels.fitting.fixed_point import TOLERANCE
from robustboot_kernels.fitting.losses import curvature, rho, rho_slope, saturation, weight
from robustboot_kernels.numerics.arrays import Floats, Ints, compiled, inlined, internal
from robustboot_kernels.numerics.linalg import cholesky, substitute

_TRUST_RADIUS = 0.25
_MAX_STEPS = 1000
_S_TOLERANCE = 1e-4
_MAX_RIVALS = 4
_MARGIN = 1.01


@inlined
def scale_terms(v: float, c: float) -> tuple[float, float]:
    """``rho0(v)`` and ``v rho0'(v)``. An infinite ``c`` stands for least squares."""
    t = saturation(v, c)
    return (rho(t), rho_slope(t)) if c < np.inf else (v * v, 2 * v * v)


@internal
def _moments(
    z: Floats, theta: Floats, s_theta: Floats, c: float, scale_c: float, out: Floats
) -> None:
    """Packed ``sum w (x, u) x'``, then ``sum rho0(v)``; below, curvatures and ``v rho0'(v)``."""
    p, last, inverse = len(theta) - 1, out.shape[1] - 1, 1.0 / theta[-1]
    for entry in range(last + 1):
        out[0, entry] = out[1, entry] = 0.0
    for i in range(len(z)):
        u = v = z[i, p]
        for j in range(p):
            u -= theta[j] * z[i, j]
            v -= s_theta[j] * z[i, j]
        t, (loss, slope) = saturation(u * inverse, c), scale_terms(v * inverse, scale_c)
        out[0, last] += loss
        out[1, last] += slope
        entry = 0
        for j in range(p + 1):
            left = z[i, j] if j < p else u * inverse
            weighted, curved = weight(t) * left, curvature(t) * left
            for k in range(j + (j < p)):
                out[0, entry + k] += weighted * z[i, k]
                out[1, entry + k] += curved * z[i, k]
            entry += j + 1


@internal
def _converge(
    z: Floats,
    theta: Floats,
    s_theta: Floats,
    c: float,
    scale_c: float,
    target: float,
    tolerance: float,
    moments: Floats,
) -> bool:
    """Move ``theta`` to its fixed point. For the S equations, ``s_theta`` is ``theta`` itself."""
    p, size = len(theta) - 1, moments.shape[1] - len(theta)
    plain, newton, retreat = np.empty(p + 1), np.empty(p + 1), np.empty(p + 1)
    gram, hessian = np.empty(size), np.empty(size)
    radius, last_length, may_retreat = _TRUST_RADIUS, np.inf, False
    for _ in range(_MAX_STEPS):
        _moments(z, theta, s_theta, c, scale_c, moments)
        for entry in range(size):
            gram[entry], hessian[entry] = moments[0, entry], moments[1, entry]
        excess, length, scale = moments[0, size + p] - target, np.inf, theta[p]
        plain[p], newton[p] = excess / target, excess / moments[1, size + p]
        for j in range(p):
            plain[j] = moments[0, size + j]
            newton[j] = plain[j] - moments[1, size + j] * newton[p]
        if not cholesky(gram, p):
            return False
        substitute(gram, plain[:p], True)
        if cholesky(hessian, p) and np.isfinite(newton[p]):
            substitute(hessian, newton[:p], True)
            length = 0.0
            for j in range(p + 1):
                length = abs(newton[j]) if abs(newton[j]) > length else length
        if may_retreat and length >= last_length:
            radius, may_retreat = last_length / 2, False
            for j in range(p + 1):
                theta[j] = retreat[j]
            continue
        may_retreat, last_length = length < radius or length < tolerance, length
        for j in range(p + 1):
            retreat[j] = theta[j] + scale * plain[j]
            theta[j] = theta[j] + scale * newton[j] if may_retreat else retreat[j]
        if length < tolerance:
            return True
    return False


@compiled
def solve_all(
    z: Floats,
    counts: Ints,
    minima: Floats,
    c: float,
    scale_c: float,
    targets: Floats,
    s_thetas: Floats,
    thetas: Floats,
    moments: Floats,
) -> None:
    """Leave a scale of NaN wherever a step fails. With ``c == scale_c``, stop at S."""
    p = z.shape[2] - 1
    for s in range(len(z)):
        rows, target, best = z[s, : counts[s]], targets[s], 0
        is_regular, limit = np.isfinite(minima[s, 0, p]), _MARGIN * minima[s, 0, p]
        for i in range(_MAX_RIVALS):
            if is_regular and minima[s, i, p] <= limit:
                rival = minima[s, i]
                is_regular = _converge(
                    rows, rival, rival, scale_c, scale_c, target, _S_TOLERANCE, moments[s]
                )
                best = i if rival[p] < minima[s, best, p] else best
        for j in range(p + 1):
            s_thetas[s, j] = thetas[s, j] = minima[s, best, j]
        s_theta = thetas[s] if c == scale_c else s_thetas[s]
        if not (
            is_regular
            and _converge(rows, thetas[s], s_theta, c, scale_c, target, TOLERANCE, moments[s])
        ):
            thetas[s, p] = np.nan


@compiled
def solve_least_squares(z: Floats, counts: Ints, thetas: Floats, moments: Floats) -> None:
    """From zeros in ``thetas``. A second step mends the first one's rounding, and scales."""
    p = z.shape[2] - 1
    for s in range(len(z)):
        theta, sums, size = thetas[s], moments[s, 0], p * (p + 1) // 2
        theta[p] = 1.0
        for step in range(3):
            _moments(z[s, : counts[s]], theta, theta, np.inf, np.inf, moments[s])
            if step == 2:
                break
            if not cholesky(sums, p):
                theta[p] = np.nan
            substitute(sums, sums[size:-1], True)
            for j in range(p):
                theta[j] += sums[size + j]
            theta[p] *= np.sqrt(sums[-1] / (counts[s] - p)) if step else 1.0
