"""Linear algebra in which each lane holds a problem of its own."""

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, internal
from robustboot_kernels.numerics.lanes import everywhere, fma, if_above, load, root, store

_SINGULAR = 1e-12


@internal
def combine(factors: Floats, first: int, length: int, lanes: Floats, out: Floats) -> None:
    """``out[first:] = factors[first:, :length] @ lanes[:length]``."""
    last = len(factors) - 1
    for a in range(first, last + 1, 2):  # two rows share each load; three would spill registers
        b = min(a + 1, last)
        sum_a = sum_b = everywhere(0.0)
        for i in range(length):
            value = load(lanes, i)
            sum_a = fma(factors[np.uint64(a), i], value, sum_a)
            sum_b = fma(factors[np.uint64(b), i], value, sum_b)
        store(out, a, sum_a)
        store(out, b, sum_b)


@internal
def solve_lanes(work: Floats, order: int) -> None:
    """By Cholesky, in place: the right-hand side follows the packed matrix. NaN if singular."""
    floor, size = everywhere(0.0), order * (order + 1) // 2
    for j in range(order):  # a diagonal entry below the floor is rounding noise
        diagonal = load(work, j * (j + 3) // 2) * _SINGULAR
        floor = if_above(diagonal, floor, diagonal, floor)
    for i in range(order + 1):
        row_i = i * (i + 1) // 2
        for j in range(min(i + 1, order)):
            row_j = j * (j + 1) // 2
            entry = given = load(work, row_i + j)
            for k in range(j):
                entry -= load(work, row_i + k) * load(work, row_j + k)
            if i == j:  # keep the reciprocal of the pivot
                least = _SINGULAR * if_above(given, floor, given, floor)
                store(work, row_i + j, if_above(entry, least, 1.0 / root(entry), np.nan))
            else:
                store(work, row_i + j, entry * load(work, row_j + j))
    for j in range(order - 1, -1, -1):
        entry = load(work, size + j)
        for k in range(j + 1, order):
            entry -= load(work, k * (k + 1) // 2 + j) * load(work, size + k)
        store(work, size + j, entry * load(work, j * (j + 3) // 2))
