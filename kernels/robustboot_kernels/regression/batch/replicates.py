"""``fast_replicates`` and ``linear_replicates`` for a batch, with one replicate in each lane."""

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled, variable
from robustboot_kernels.numerics.lane_linalg import combine, solve_lanes
from robustboot_kernels.numerics.lanes import LANES, any_above, fma, if_above, load, root, store
from robustboot_kernels.resampling.multinomial import place_in_lanes
from robustboot_kernels.status import ReplicateStatus

_OK, _LINEARISED, _FAILED = (int(ReplicateStatus[name]) for name in ("OK", "LINEARISED", "FAILED"))


@compiled
def replicate_all(
    keys: Words,
    first: int,
    terms: Floats,
    counts: Ints,
    targets: Floats,
    estimates: Floats,
    carry: Floats,
    score_sums: Floats,
    influence: Floats,
    shared: bool,
    linear: bool,
    is_least_squares: bool,
    values: Floats,
    status: NDArray[np.int8],
) -> None:
    """Fill ``values``, data sets by parameters by a whole number of lanes, from ``first`` on.

    ``carry`` takes a step, in scales, to the parameters, and ``influence`` does so for the scores.
    Weights that are ``shared`` come from the first key and span all rows, the gaps included.
    """
    length, q, groups = terms.shape[2], estimates.shape[1], values.shape[2] // LANES
    p, size = q - 1, terms.shape[1] - 1 - q
    weights = np.empty((groups if shared else 1, length, LANES))
    sums, scores = np.empty((terms.shape[1], LANES)), np.empty((q, LANES))
    shifts, stand_ins = np.empty((q, LANES)), np.empty((q, LANES))
    for s in range(len(terms)):
        n, own, to_step, to_score = (
            length if shared else counts[s],
            terms[s],
            carry[s],
            influence[s],
        )
        for g in range(groups):
            tile = weights[g if shared else 0]
            if s == 0 or not shared:
                place_in_lanes(keys[s, 0], keys[s, 1], first + g * LANES, n, tile)
            combine(own, size if linear else 0, n, tile, sums)
            share = float(counts[s]) / load(sums, size + q)  # 1, unless there are gaps
            for j in range(q):
                store(scores, j, fma(share, load(sums, size + j), -score_sums[s, j]))
            is_undefined = linear
            if not linear:
                solve_lanes(sums, p)
                loss = share * load(sums, size + p)
                for j in range(p if is_least_squares else 0):
                    loss -= load(sums, size + j) * (load(scores, j) + score_sums[s, j])
                ratio = if_above(loss, 0.0, loss, 0.0) * (1.0 / targets[s])
                store(sums, size + p, (root(ratio) if is_least_squares else ratio) - 1.0)
                combine(to_step, variable(0), q, sums[size:], shifts)
                is_undefined = any_above(if_above(load(shifts, 0), -np.inf, 0.0, 1.0), 0.0)
            if is_undefined:
                combine(to_score, variable(0), q, scores, stand_ins)
                for lane in range(LANES):
                    if linear or np.isnan(shifts[0, lane]):
                        for j in range(q):
                            shifts[j, lane] = stand_ins[j, lane]
                        flag = _OK if linear else _LINEARISED
                        status[s, g * LANES + lane] = _FAILED if np.isnan(shifts[0, lane]) else flag
            for j in range(q):
                store(values, (s * q + j) * groups + g, load(shifts, j) + estimates[s, j])
