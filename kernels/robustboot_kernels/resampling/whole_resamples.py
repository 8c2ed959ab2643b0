"""Resamples and the jackknife for a statistic that needs all its rows at once.

The counts are those by which the sampling designs weigh a model's terms.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from robustboot_kernels.numerics.arrays import Floats, Ints, Words
from robustboot_kernels.numerics.rng import even_fractions
from robustboot_kernels.passes import run
from robustboot_kernels.resampling.clusters_strata import Stratified, given_units
from robustboot_kernels.resampling.multinomial import Multinomial
from robustboot_kernels.rows import Rows

JACKKNIFE_GROUPS = 200

_COUNTS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False)
class Units:
    """What is drawn: rows or clusters, within strata or not."""

    of_row: Ints
    """The number of each row's unit."""
    strata: Ints | None = None
    """The number of each unit's stratum."""
    fewer: int = 0
    """By how many the draws in a stratum fall short of its units."""

    @cached_property
    def count(self) -> int:
        return int(self.of_row.max()) + 1

    def counts(self, key: Words, replicates: range) -> Iterator[Ints]:
        """For each replicate, how often each unit is drawn."""
        streams = self._streams(key)
        step = max(1, _COUNTS_AT_ONCE // self.count)
        for first in range(0, len(replicates), step):
            some = replicates[first : first + step]
            counts = np.empty((len(some), self.count), dtype=np.int64)
            for stream, members in streams:
                counts[:, members] = stream.dense(some, range(stream.n))
            yield from counts

    def weights(self, counts: Ints) -> Floats:
        """Of the rows. Where a stratum has fewer draws than units, each counts for more."""
        factors = np.bincount(self._strata) / np.bincount(self._strata, counts)
        return np.asarray(counts * factors[self._strata])[self.of_row]

    def resample(self, counts: Ints) -> tuple[Ints, Ints]:
        """The rows that are drawn, unit by unit, and for each the number of its draw."""
        order, starts, sizes = self._members
        drawn = np.repeat(np.arange(self.count), counts)
        lengths = sizes[drawn]
        draws = np.repeat(np.arange(len(drawn)), lengths)
        shifts = starts[drawn] - (np.cumsum(lengths) - lengths)
        return order[np.arange(len(draws)) + shifts[draws]], draws

    def jackknife(self) -> list[list[Ints]]:
        """For each stratum, the groups of its units to leave out in turn.

        A group is one unit, unless there are many (Efron and Narasimhan 2020).
        """
        strata = []
        for members in self._by_stratum:
            count = min(len(members), max(3, JACKKNIFE_GROUPS * len(members) // self.count))
            scattered = members[np.argsort(even_fractions(members), kind="stable")]
            if count > 1:
                strata.append(np.array_split(scattered, count))
        return strata

    def without(self, units: Ints) -> Ints:
        """The counts of a sample that lacks these."""
        counts = np.ones(self.count, dtype=np.int64)
        counts[units] = 0
        return counts

    def _streams(self, key: Words) -> list[tuple[Multinomial, Ints]]:
        numbers = np.arange(self.count)
        if self.strata is None:
            return [(Multinomial(key, self.count), numbers)]
        rows = Rows(numbers[:, None].astype(float), np.empty((self.count, 0)), units=self.strata)
        stratified = run(Stratified.counted(key, given_units, self.fewer), rows)
        parts = stratified.by_stratum(rows)
        return [(stream, own.x[:, 0].astype(np.int64)) for _, stream, own in parts]

    @cached_property
    def _strata(self) -> Ints:
        return np.zeros(self.count, dtype=np.int64) if self.strata is None else self.strata

    @property
    def _by_stratum(self) -> list[Ints]:
        order = np.argsort(self._strata, kind="stable")
        return np.split(order, np.cumsum(np.bincount(self._strata))[:-1])

    @cached_property
    def _members(self) -> tuple[Ints, Ints, Ints]:
        sizes = np.bincount(self.of_row)
        return np.argsort(self.of_row, kind="stable"), np.cumsum(sizes) - sizes, sizes


def acceleration(by_stratum: list[Floats]) -> Floats:
    """From the jackknife values of each stratum; Efron and Tibshirani (1993), equation 15.36."""
    influence = np.vstack([(1 - 1 / len(v)) * (v.mean(axis=0) - v) for v in by_stratum])
    largest = np.abs(influence).max(axis=0)
    influence /= np.where(largest == 0, np.nan, largest)
    return np.asarray((influence**3).sum(axis=0) / (6 * (influence**2).sum(axis=0) ** 1.5))
