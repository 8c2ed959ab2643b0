"""The product of a matrix of small counts and one of numbers, in half the operations of BLAS.

It is the method of the Four Russians (Arlazarov et al. 1970). Two rows of terms, each counted up to
three times, have 16 possible sums. These are tabulated once, and each replicate then adds one entry
for the pair. Only one count in fifty is four or more, and has its excess added on its own.

Each row of the product is rounded the same way, whatever other rows share the call.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from robustboot_kernels.numerics.arrays import Floats, Words, compiled
from robustboot_kernels.numerics.lanes import LANES, everywhere, fma, load, store
from robustboot_kernels.numerics.rng import Word, trailing_zeros

SmallCounts: TypeAlias = NDArray[np.uint8]

REPLICATES_AT_ONCE = 500
"""Enough to repay the tables, and few enough for their sums to stay in the cache."""

_PAIRS = 16  # their tables fill the first cache, and their 4-bit codes one word
_GROUP = 2 * _PAIRS
_LOW_BITS = Word(0x0303030303030303)


def padded_width(width: int) -> int:
    return -(-width // LANES) * LANES


def padded_rows(rows: int) -> int:
    return -(-rows // _GROUP) * _GROUP


class Terms:
    """The right-hand factor, as panels of ``LANES`` columns, padded to whole groups of rows."""

    def __init__(self, values: Floats) -> None:
        n, width = values.shape
        self._panels = np.zeros((padded_width(width) // LANES, padded_rows(n), LANES))
        for panel, first in zip(self._panels, range(0, width, LANES), strict=True):
            panel[:n, : width - first] = values[:, first : first + LANES]

    def add_product(self, counts: SmallCounts, out: Floats) -> None:
        """``out += counts[:, :n] @ values``, where ``out`` is contiguous and of padded width."""
        rows = self._panels.shape[1]
        if counts.shape[1] < rows:
            counts = np.pad(counts, [(0, 0), (0, rows - counts.shape[1])])
        words = np.ascontiguousarray(counts[:, :rows]).view(np.uint64)
        codes = np.empty((rows // _GROUP, len(counts)), dtype=np.uint64)
        _encode(words, self._panels, codes, np.empty_like(words[0]), out)
        _look_up(codes, self._panels, out)


@compiled
def _encode(words: Words, terms: Floats, codes: Words, large: Words, out: Floats) -> None:
    """Pack the counts modulo 4 of each group into a code, and add what they leave to ``out``.

    A word holds eight counts. Byte ``b`` of a code has those of the rows ``b + (0, 8, 16, 24)``.
    """
    panels, n = len(terms), terms.shape[1]
    for replicate in range(len(words)):
        n_large = Word(0)
        for group in range(len(codes)):
            code = Word(0)
            for k in range(4):
                word = words[replicate, Word(4 * group + k)]
                code |= (word & _LOW_BITS) << Word(2 * k)
                large[n_large] = 4 * group + k  # without a branch, which would be mispredicted
                n_large += Word((word & ~_LOW_BITS) != 0)
            codes[group, replicate] = code
        for i in range(n_large):
            excess = words[replicate, large[i]] & ~_LOW_BITS
            while excess:
                shift = trailing_zeros(excess) & Word(56)
                count = (excess >> shift) & Word(255)
                excess ^= count << shift
                row = np.int64(Word(8) * large[i] + (shift >> Word(3)))
                for panel in range(panels):
                    term, place = load(terms, panel * n + row), replicate * panels + panel
                    store(out, place, fma(term, count, load(out, place)))


@compiled
def _look_up(codes: Words, terms: Floats, out: Floats) -> None:
    """Add the entries that the codes name, for one panel of ``LANES`` columns at a time."""
    panels, n, replicates = len(terms), terms.shape[1], len(out)
    tables, sums = np.empty((16 * _PAIRS, LANES)), np.empty((replicates, LANES))
    for panel in range(panels):
        for replicate in range(replicates):
            store(sums, replicate, everywhere(0.0))
        for group in range(len(codes)):
            for pair in range(_PAIRS):
                row = panel * n + _GROUP * group + pair // 2 + pair % 2 * 16
                low, high = load(terms, row), load(terms, row + 8)
                for entry in range(16):
                    store(tables, 16 * pair + entry, fma(low, entry % 4, high * float(entry // 4)))
            for replicate in range(replicates):
                code, even, odd = codes[group, replicate], load(sums, replicate), everywhere(0.0)
                for byte in range(8):
                    both = code >> Word(8 * byte)
                    even += load(tables, Word(32 * byte) + (both & Word(15)))
                    odd += load(tables, Word(32 * byte + 16) + (both >> Word(4) & Word(15)))
                store(sums, replicate, even + odd)
        for replicate in range(replicates):
            place = replicate * panels + panel
            store(out, place, load(out, place) + load(sums, replicate))
