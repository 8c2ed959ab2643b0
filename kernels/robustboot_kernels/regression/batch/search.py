"""Fast-S for the bisquare loss, as in ``fast_s.py``, with one candidate in each SIMD lane.

A candidate is a column: its coefficients, and below them ``k = (c scale) ** -2``. In ``k`` the sum
of ``1 - rho`` is a convex polynomial spline, so Newton's method needs no bracket and no logarithm.
"""

import numpy as np

from robustboot_kernels.numerics.arrays import (
    Floats,
    Ints,
    Words,
    compiled,
    inlined,
    internal,
    variable,
)
from robustboot_kernels.numerics.lane_linalg import combine, solve_lanes
from robustboot_kernels.numerics.lanes import (
    LANES,
    Lanes,
    any_above,
    everywhere,
    fma,
    if_above,
    load,
    store,
)
from robustboot_kernels.regression.batch.basis import Whitened
from robustboot_kernels.regression.fast_s import (
    KEY,
    MAX_REFINE_STEPS,
    SAME,
    SCREEN_STEPS,
    SETTLED,
    STRETCH,
    fit_subsamples,
)

_MAX_SCALE_STEPS = 40


def subsamples(p: int) -> int:
    """Up to five predictors, one is clean but for a chance of ``exp(-8)`` if half the rows are."""
    return min(512, max(64, 8 << p))


def search(data: Whitened, c: float, targets: Floats) -> Floats:
    """Data sets by minima by ``(beta, scale)``, the lowest scale first, and infinite for none."""
    p = data.z.shape[2] - 1
    minima = np.full((len(data.z), LANES, p + 1), np.inf)
    _search(KEY, data.z, data.counts, data.noise, c, targets, subsamples(p), minima)
    return minima


@inlined
def _solve_scale(squares: Floats, n: int, k: Lanes, target: float, tolerance: float) -> Lanes:
    for _ in range(_MAX_SCALE_STEPS):
        second = third = everywhere(0.0)
        minus_k = 0.0 - k
        for i in range(n):
            left = fma(load(squares, i), minus_k, 1.0)
            left = if_above(left, 0.0, left, 0.0)
            weight = left * left
            second += weight
            third = fma(weight, left, third)
        step = (third - (n - target)) / fma(second - third, 3.0, 1e-9)
        step = if_above(step, -15.0, step, -15.0)
        k *= if_above(step, 0.0, 1.0 + step, 1.0 / (1.0 - step))
        if not any_above(step * step, tolerance * tolerance):
            break
    return k


@internal
def _descend(
    z: Floats,
    products: Floats,
    candidates: Floats,
    c: float,
    target: float,
    noise: float,
    steps: int,
    per_row: Floats,
    sums: Floats,
) -> bool:
    """Take reweighted steps. Return False at the sight of an exact fit."""
    n, p = z.shape[0], z.shape[1] - 1
    k, size, settled = load(candidates, p), p * (p + 1) // 2, False
    stretch = 1.0 if steps == SCREEN_STEPS else STRETCH
    for step in range(steps + 1):
        exact = everywhere(0.0)
        for i in range(n):
            residual = everywhere(-z[i, p])
            for j in range(p):
                residual = fma(z[i, j], load(candidates, j), residual)
            square = residual * residual
            store(per_row, i, square)
            exact += if_above(noise * noise, square, 1.0, 0.0)
        if any_above(exact, n - target - 1e-6):
            return False
        is_last = settled or step == steps  # until then, scales decide only the weights
        k = _solve_scale(per_row, n, k, target, 0.02 if is_last else 0.6)
        if is_last:
            break
        for i in range(n):
            left = fma(load(per_row, i), 0.0 - k, 1.0)
            store(per_row, i, if_above(left, 0.0, left * left, 0.0))
        combine(products, variable(0), n, per_row, sums)
        solve_lanes(sums, p)
        settled = True
        for j in range(p):
            move = load(sums, size + j) - load(candidates, j)
            move = if_above(move, -np.inf, move, 0.0)
            store(candidates, j, fma(stretch, move, load(candidates, j)))
            settled &= not any_above(move * move * k, (SETTLED / c) ** 2)
    store(candidates, p, k)
    return True


@internal
def _choose(pool: Floats, c: float, chosen: Floats) -> int:
    """Copy the best candidates that are not close to a better one, and strike them off."""
    p = pool.shape[1] - 1
    for count in range(LANES):
        best, group, lane = 0.0, 0, 0
        for g in range(len(pool)):
            if any_above(load(pool, g * (p + 1) + p), best):
                for i in range(LANES):
                    if pool[g, p, i] > best:
                        best, group, lane = pool[g, p, i], g, i
        if best == 0:
            return count
        for j in range(p + 1):
            for i in range(count, LANES if count == 0 else count + 1):  # the best fills spare lanes
                chosen[j, i] = pool[group, j, lane]
        for first in range(0, len(pool) * (p + 1), p + 1):
            distance = everywhere(0.0)
            for j in range(p):
                gap = load(pool, first + j) - chosen[j, count]
                distance = if_above(gap * gap, distance, gap * gap, distance)
            k = if_above(distance, (SAME / c) ** 2 / best, load(pool, first + p), 0.0)
            store(pool, first + p, k)
    return LANES


@compiled
def _search(
    key: Words,
    z: Floats,
    counts: Ints,
    noise: Floats,
    c: float,
    targets: Floats,
    size: int,
    minima: Floats,
) -> None:
    length, p = z.shape[1], z.shape[2] - 1
    products = np.empty((p * (p + 3) // 2, length))
    per_row, sums = np.empty((length, LANES)), np.empty((len(products), LANES))
    betas, chosen = np.empty((size, p)), np.empty((p + 1, LANES))
    pool, finalists = np.empty((size // LANES, p + 1, LANES)), np.empty((1, p + 1, LANES))
    for s in range(len(z)):
        if not counts[s]:
            continue
        rows, target, entry = z[s, : counts[s]], targets[s], 0
        for j in range(p + 1):
            for k in range(min(j + 1, p)):
                for i in range(len(rows)):
                    products[entry, i] = rows[i, j] * rows[i, k]
                entry += 1
        fit_subsamples(key, rows, betas)
        is_regular = not np.isnan(betas[0, 0])
        for g in range(len(pool)):
            for i in range(LANES):
                for j in range(p):
                    pool[g, j, i] = betas[g * LANES + i, j]
                pool[g, p, i] = 1.0 / (c * c)
            is_regular = is_regular and _descend(
                rows, products, pool[g], c, target, noise[s], variable(SCREEN_STEPS), per_row, sums
            )
        if not (is_regular and _choose(pool, c, finalists[0])):
            continue
        steps = variable(MAX_REFINE_STEPS)
        if _descend(rows, products, finalists[0], c, target, noise[s], steps, per_row, sums):
            for i in range(_choose(finalists, c, chosen)):
                for j in range(p):
                    minima[s, i, j] = chosen[j, i]
                minima[s, i, p] = 1.0 / (c * np.sqrt(chosen[p, i]))
