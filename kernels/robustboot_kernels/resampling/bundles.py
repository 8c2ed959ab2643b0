"""Resampling random bundles of rows, at a cost of ``n k + B G k`` in place of ``B n k``.

Each row, or each cluster, falls into one of ``G`` bundles by chance. Bundles are then
exchangeable, so multinomial weights on their sums make a valid bootstrap. A standard error gains
a relative noise of about ``1 / sqrt(2 G)``.

Stored cubes depend on this stream: a change to any number here needs a new ``STREAM_VERSION``.
"""

from base64 import b64decode, b64encode
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled, inlined
from robustboot_kernels.numerics.rng import Word, multiply_high, stream_key
from robustboot_kernels.passes import Program, Reduction, reduce_rows
from robustboot_kernels.resampling.clusters_strata import (
    UnitOf,
    given_units,
    scaled_to,
    totals_by_unit,
    with_ones,
)
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.resampling.weight_matrix import Missed, OutOfBag, WeightMatrix
from robustboot_kernels.rows import OfRows, Rows
from robustboot_kernels.status import FitError, Status

DEFAULT_BUNDLES = 8192
"""Their noise is 0.8%, half of what 2,000 replicates leave in a standard error anyway."""

_MAX_SUMS = 2**25
_ROWS_AT_ONCE = 64  # are transposed in the first-level cache


@inlined
def _scrambled(word: Word) -> Word:
    """The output function of SplitMix64 (Steele, Lea and Flood 2014)."""
    word = (word ^ (word >> Word(30))) * Word(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> Word(27))) * Word(0x94D049BB133111EB)
    return word ^ (word >> Word(31))


@compiled
def _assign(key: Words, count: int, names: Ints, out: Ints) -> None:
    for i in range(len(names)):
        word = _scrambled(_scrambled(Word(names[i]) + key[0]) ^ key[1])
        out[i] = multiply_high(word, Word(count))


@compiled
def _add(columns: Floats, weights: Floats, bundles: Ints, table: Floats) -> None:
    """Add each row's weight, and then its weighted terms, to the row of its bundle."""
    staged = np.empty((_ROWS_AT_ONCE, len(columns)))
    for first in range(0, len(bundles), _ROWS_AT_ONCE):
        count = min(_ROWS_AT_ONCE, len(bundles) - first)
        for j in range(len(columns)):
            line = columns[j, first:]
            for i in range(count):
                staged[i, j] = line[i]
        for i in range(count):
            table[bundles[first + i], 0] += weights[first + i]
            sums, terms, weight = table[bundles[first + i], 1:], staged[i], weights[first + i]
            for j in range(len(terms)):
                sums[j] += weight * terms[j]


@dataclass(frozen=True)
class Bundling:
    """How rows fall into bundles. A bundle depends on the key and the row, and on no partition."""

    count: int
    linear: bool = False
    """Whether only the scores are summed, and not all terms."""
    by_cluster: bool = False
    """Whether a row's unit decides, which may be any number, and not its position."""
    key: tuple[int, ...] = (0, 0)

    def seeded(self, *address: str | int) -> "Bundling":
        return replace(self, key=tuple(stream_key("bundles", *address).tolist()))

    def bundle_of(self, rows: Rows) -> Ints:
        names = given_units(rows) if self.by_cluster else rows.start + np.arange(len(rows))
        out = np.empty(len(rows), dtype=np.int64)
        _assign(np.array(self.key, np.uint64), self.count, np.ascontiguousarray(names), out)
        return out

    def as_clusters(self, rows: Rows) -> Rows:
        return replace(rows, units=self.bundle_of(rows))

    def summed(self, terms: OfRows, width: int, strata: UnitOf | None) -> Program["Bundles"]:
        """One pass, and one before it if there are ``strata``.

        Strata keep their sizes. To first order that is the same as giving all the same mean term.
        """
        if self.count * width > _MAX_SUMS:
            reason = f"{self.count:,} bundles of {width:,} sums each are too many to keep"
            raise FitError(Status.BAD_DATA, f"{reason}; use fewer bundles, or linear=True")
        if strata is not None:
            totals = yield from totals_by_unit(strata, partial(with_ones, terms))
            numbers, sizes, sums = totals[:, 0], totals[:, 1:2], totals[:, 2:]
            shifts = sums.sum(axis=0) / sizes.sum() - sums / sizes
            terms = partial(_shifted, terms, strata, numbers, shifts)
        table = yield from reduce_rows(Reduction(partial(self._sums, terms, width)))
        filled = np.flatnonzero(table[:, 0])
        if len(filled) < 2:
            what = "cluster" if self.by_cluster else "bundle"
            raise FitError(Status.TOO_FEW_ROWS, f"one {what} is too few to resample")
        return Bundles(self, np.column_stack([filled, table[filled]]))

    def _sums(self, terms: OfRows, width: int, rows: Rows) -> Floats:
        table = np.zeros((self.count, 1 + width))
        for slab in rows.slabs():
            columns, weights = np.ascontiguousarray(terms(slab).T), np.ones(len(slab))
            _add(columns, slab.weighted(weights), self.bundle_of(slab), table)
        return table


def _shifted(terms: OfRows, strata: UnitOf, numbers: Floats, shifts: Floats, rows: Rows) -> Floats:
    return np.asarray(terms(rows) + shifts[np.searchsorted(numbers, strata(rows))])


@dataclass(frozen=True, eq=False)
class Bundles:
    """All that replicates need of the rows."""

    bundling: Bundling
    table: Floats
    """For each bundle that has rows: its number, their weight and the sums of their terms."""

    def __len__(self) -> int:
        return len(self.table)

    def weights(self, key: Words, n: int) -> WeightMatrix:
        return _BundleWeights(self, Multinomial(key, len(self)), n)

    def centred_on(self, totals: Floats) -> "Bundles":
        """With the leading terms of all rows shifted alike, so that they add up to ``totals``."""
        table = self.table.copy()
        sizes, sums = table[:, 1:2], table[:, 2 : 2 + len(totals)]
        sums += sizes * ((totals - sums.sum(axis=0)) / sizes.sum())
        return Bundles(self.bundling, table)

    def to_record(self) -> dict[str, Any]:
        table = b64encode(self.table.astype("<f8", copy=False).tobytes()).decode()
        return asdict(self.bundling) | {"filled": len(self), "table": table}

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Bundles":
        table = np.frombuffer(b64decode(record["table"]), "<f8").reshape(record["filled"], -1)
        options = record["count"], record["linear"], record["by_cluster"], tuple(record["key"])
        return cls(Bundling(*options), table.astype(np.float64))


@dataclass(frozen=True, eq=False)
class _BundleWeights(WeightMatrix, OutOfBag):
    """A row has its bundle's multinomial weight, scaled so that all weights sum to ``n``."""

    bundles: Bundles
    counts: Multinomial
    n: int

    def product(self, replicates: range, terms: OfRows, width: int) -> Program[Floats]:
        """Without a pass: these are the terms that were summed."""
        yield from ()
        sums = self.bundles.table[:, 1 : 2 + width]
        rows = Rows(sums, sums[:, :0])
        return scaled_to(self.n, self.counts.multiply(replicates, attrgetter("x"), 1 + width, rows))

    def missed(self, tiles: list[range], rows: Rows) -> Iterator[Missed]:
        numbers, bundle_of = self.bundles.table[:, 0], self.bundles.bundling.bundle_of
        blocks = [(each, np.searchsorted(numbers, bundle_of(each))) for each in rows.blocks()]
        for tile in tiles:
            is_missed = self.counts.dense(tile, range(len(numbers))) == 0
            yield ((block, is_missed[:, places]) for block, places in blocks)
