"""Stratified k-fold cross-validation of a discriminant rule, on rows that are never held.

Rows are ranked by group and then by position. Each run of ``k`` ranks is dealt to the ``k`` folds
from a random first fold, so the folds, and each group's part in them, are as equal as can be.
"""

from dataclasses import dataclass
from functools import partial
from itertools import islice, product

import numpy as np

from robustboot_kernels.fit import Fit
from robustboot_kernels.multivariate.discriminant import Classifier
from robustboot_kernels.multivariate.discriminant_rules import Rules, error_rates
from robustboot_kernels.multivariate.groups import group_of, group_sizes
from robustboot_kernels.numerics.arrays import Floats, Ints, Words, compiled
from robustboot_kernels.numerics.rng import Word, multiply_high, philox
from robustboot_kernels.passes import (
    Program,
    Reduction,
    concatenate,
    mapped,
    reduce_rows,
    together,
    total,
)
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, ReplicateStatus

_FITS_PER_PASS = 50


@compiled
def _deal(key: Words, replicate: int, k: int, ranks: Ints) -> Ints:
    folds = np.empty_like(ranks)
    for i, rank in enumerate(ranks):
        word = philox(key[0], key[1], Word(rank // k), Word(replicate), Word(0), Word(0))[0]
        folds[i] = (rank + np.int64(multiply_high(word, Word(k)))) % k
    return folds


@dataclass(frozen=True, eq=False)
class _Fold:
    key: Words
    replicate: int
    k: int
    number: int
    stretches: Ints
    """For each stretch of rows that a pass visits: its first position, and its groups' sizes."""

    def training_size(self) -> int:
        n = self.stretches[:, 1:].sum(keepdims=True)[0]
        return int((n - self._count_below(n))[0])

    def training(self, rows: Rows) -> Rows:
        first, reached = self._ranks(rows.start)
        skipped = (self._count_below(reached) - self._count_below(first)).sum()
        return rows.take(~self._holds(rows), rows.start - int(skipped))

    def held_out(self, rows: Rows) -> Rows:
        return rows.take(self._holds(rows))

    def _ranks(self, position: int) -> tuple[Ints, Ints]:
        """Of each group: its first rank, and that of its first row from ``position`` on."""
        starts, sizes = self.stretches[:, 0], self.stretches[:, 1:]
        first = sizes.sum(axis=0).cumsum() - sizes.sum(axis=0)
        return first, first + sizes[starts < position].sum(axis=0)

    def _holds(self, rows: Rows) -> np.ndarray:
        groups = group_of(rows)
        within = rows.y.cumsum(axis=0)[np.arange(len(groups)), groups]
        ranks = self._ranks(rows.start)[1][groups] + within.astype(np.int64) - 1
        return np.asarray(_deal(self.key, self.replicate, self.k, ranks) == self.number)

    def _count_below(self, ranks: Ints) -> Ints:
        """The fold has one rank of each whole run, and perhaps one of the run that is cut."""
        runs, rest = np.divmod(ranks, self.k)
        place = (self.number - _deal(self.key, self.replicate, self.k, runs * self.k)) % self.k
        return np.asarray(runs + (place < rest))


def cross_validate(
    fit: Fit[Classifier], key: Words, folds: int, replicates: range
) -> Program[Replicates]:
    """A replicate is one split into folds. It has an error rate, and no other parameter."""
    k, full = min(folds, fit.n), fit.equations.rules(fit.estimate[None])
    counted = yield from reduce_rows(Reduction(_stretch, concatenate))
    stretches = counted.astype(np.int64)
    tallies = np.zeros((2, len(replicates)))
    waiting = product(range(len(replicates)), range(k))
    while batch := list(islice(waiting, _FITS_PER_PASS)):
        outcomes = yield from together(
            [_try(fit, full, _Fold(key, replicates[i], k, j, stretches)) for i, j in batch]
        )
        for (i, _), outcome in zip(batch, outcomes, strict=True):
            tallies[:, i] += np.nan if isinstance(outcome, FitError) else outcome[:, 0]
    values = np.full((len(replicates), fit.estimator.n_parameters), np.nan)
    values[:, -1] = error_rates(tallies)
    status = np.where(np.isnan(values[:, -1]), ReplicateStatus.FAILED, ReplicateStatus.OK)
    return Replicates(values, status.astype(np.int8))


def _stretch(rows: Rows) -> Floats:
    return np.append(rows.start, group_sizes(rows))[None]


def _try(fit: Fit[Classifier], full: Rules, fold: _Fold) -> Program[Floats]:
    """Fit without the fold, and tally the errors on it."""
    solution = yield from mapped(fit.estimator.solve(fold.training_size()), fold.training)
    rule = solution.equations.rules(solution.estimate[None])
    return (yield from mapped(total(partial(rule.tally, fit=full)), fold.held_out))
