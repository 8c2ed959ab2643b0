"""Discriminant analysis from S or MM estimates. Rows are laid out as in ``groups``.

The parameters are the groups' locations, the scatter or scatters, each group's log odds against
the first, and the error rate. The log odds of a linear rule are given by their coefficients. Those
of a quadratic rule are an offset, less half the difference of the squared distances.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from robustboot_kernels.equations import Solution
from robustboot_kernels.multivariate.discriminant_rules import Rules, error_rates
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.multivariate.groups import SideBySide, View, group_sizes
from robustboot_kernels.multivariate.symmetric import bilinear, multiplicities, pack
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.numerics.linalg import packed_size
from robustboot_kernels.passes import Program, Reduction, reduce_rows, together, total
from robustboot_kernels.resampling.weight_matrix import TILE_REPLICATES, OutOfBag, WeightMatrix
from robustboot_kernels.rows import Rows
from robustboot_kernels.status import FitError, Status


@dataclass(frozen=True)
class Discriminant:
    within: HighBreakdown
    """The estimator of location and scatter in one group."""
    groups: tuple[str, ...]
    scatter: str
    """``"common"`` (He and Fung 2000), ``"pooled"``, or ``"separate"`` for a quadratic rule."""
    priors: tuple[float, ...] | None
    """None for the groups' shares of the rows."""

    @property
    def q(self) -> int:
        return len(self.within.responses)

    @property
    def n_parameters(self) -> int:
        g, q = len(self.groups), self.q
        if self.scatter == "separate":
            return g * (q + packed_size(q)) + (g - 1) + 1
        return g * q + packed_size(q) + (g - 1) * (q + 1) + 1

    @property
    def _part(self) -> HighBreakdown:
        if self.scatter != "common":
            return self.within
        return replace(self.within, predictors=(*self.within.predictors, *self.groups[1:]))

    @property
    def _views(self) -> tuple[View, ...]:
        groups = [None] if self.scatter == "common" else range(len(self.groups))
        return tuple(View(group) for group in groups)

    def solve(self, n: int) -> Program[Solution["Classifier"]]:
        sizes = yield from total(group_sizes)
        if not sizes.all():
            raise FitError(
                Status.TOO_FEW_ROWS, f"group {self.groups[sizes.argmin()]!r} has no rows"
            )
        outcomes = yield from together([self._solve_part(view, sizes) for view in self._views])
        solutions = [outcome for outcome in outcomes if isinstance(outcome, Solution)]
        if len(solutions) < len(outcomes):
            raise next(outcome for outcome in outcomes if isinstance(outcome, FitError))

        each = [solution.equations.constants() for solution in solutions]
        constants = {name: np.array([own[name] for own in each]) for name in each[0]}
        equations = self.restore(n, constants | {"sizes": sizes, "error": np.zeros(1)})
        theta = np.concatenate([solution.theta for solution in solutions])
        rule = equations.rules(equations.report(theta[None]))
        error = error_rates((yield from total(partial(rule.tally, fit=rule))))
        moments = equations.join([solution.moments for solution in solutions])
        return Solution(replace(equations, error=error), theta, moments)

    def restore(self, n: int, constants: Mapping[str, Floats]) -> "Classifier":
        stacked = dict(constants)
        sizes, error = stacked.pop("sizes"), stacked.pop("error")
        parts = tuple(
            self._part.restore(
                n if view.group is None else int(sizes[view.group]),
                {name: values[i] for name, values in stacked.items()},
            )
            for i, view in enumerate(self._views)
        )
        return Classifier(parts, self._views, self, sizes, error)

    def _solve_part(self, view: View, sizes: Floats) -> Program[Solution]:
        if view.group is None:
            return (yield from view.show(self._part.solve(int(sizes.sum()))))
        n = int(sizes[view.group])
        try:
            self.within.check_size(n)
            pilot = yield from view.sample(self.within.pilot_size)
            return (yield from view.show(self.within.solve_from(pilot, n)))
        except FitError as error:
            raise FitError(error.status, f"in group {self.groups[view.group]!r}, {error}") from None


@dataclass(frozen=True, eq=False)
class Classifier(SideBySide):
    """The equations of a ``Discriminant``."""

    model: Discriminant
    sizes: Floats
    error: Floats
    """The resubstitution error rate."""

    @property
    def priors(self) -> Floats:
        priors = self.sizes if self.model.priors is None else np.array(self.model.priors)
        return np.asarray(priors / priors.sum())

    def rules(self, values: Floats) -> Rules:
        """The rule in each row of parameters."""
        g, q = len(self.sizes), self.model.q
        shape = (len(values), g if self.model.scatter == "separate" else 1, packed_size(q))
        scatters = values[:, g * q :][:, : shape[1] * shape[2]].reshape(shape)
        return Rules(values[:, : g * q].reshape(-1, g, q), scatters, self.priors)

    def _rules_of_parts(self, reported: Floats) -> Rules:
        """From what the parts report. The map is linear, and so serves their derivatives too."""
        g, q = len(self.sizes), self.model.q
        if self.model.scatter == "common":
            locations = reported[:, : g * q].reshape(-1, q, g).mT.copy()
            locations[:, 1:] += locations[:, :1]
            return Rules(locations, reported[:, None, g * q :], self.priors)
        locations, scatters = np.split(reported.reshape(len(reported), g, -1), [q], axis=2)
        if self.model.scatter == "pooled":
            shares = self.sizes / self.sizes.sum()
            scatters = (scatters * shares[:, None]).sum(axis=1, keepdims=True)
        return Rules(locations, scatters, self.priors)

    def report(self, thetas: Floats) -> Floats:
        rules = self._rules_of_parts(super().report(thetas))
        odds = rules.offsets[:, 1:] - rules.offsets[:, :1]
        if self.model.scatter != "separate":
            gaps, middles = _against_first(rules)
            slopes = gaps @ rules.precisions[:, 0]
            odds = np.dstack([odds - (slopes * middles).sum(axis=2), slopes])
        return _side_by_side(
            rules.locations, rules.scatters, odds, np.repeat(self.error, len(odds))
        )

    def report_gradient(self, theta: Floats) -> Floats:
        """The error rate is a step function, and has none."""
        rule = self._rules_of_parts(super().report(theta[None]))
        moves = self._rules_of_parts(super().report_gradient(theta).T)
        (precisions,), q = rule.precisions, self.model.q
        if self.model.scatter == "separate":
            traces = (moves.scatters * pack(precisions) * multiplicities(q)).sum(axis=2)
            odds = (traces[:, :1] - traces[:, 1:]) / 2
        else:
            (gaps, middles), (gap_moves, middle_moves) = _against_first(rule), _against_first(moves)
            slopes = gaps[0] @ precisions[0]
            stretch = bilinear(slopes[:, None], np.eye(q)) @ moves.scatters[:, 0].T
            slope_moves = (gap_moves - np.moveaxis(stretch, -1, 0)) @ precisions[0]
            level_moves = -(slope_moves * middles + slopes * middle_moves).sum(axis=2)
            odds = np.dstack([level_moves, slope_moves])
        return _side_by_side(moves.locations, moves.scatters, odds, np.full(len(theta), np.nan)).T

    def compare(
        self, estimate: Floats, values: Floats, weights: WeightMatrix, replicates: range
    ) -> Program[Floats]:
        """Give each replicate its error rate on the rows that its resample missed."""
        assert isinstance(weights, OutOfBag)
        fit, rules = self.rules(estimate[None]), self.rules(values)
        tally = yield from reduce_rows(
            Reduction(partial(_out_of_bag, fit, rules, weights, replicates))
        )
        return np.column_stack([values[:, :-1], error_rates(tally)])

    def constants(self) -> dict[str, Floats]:
        return super().constants() | {"sizes": self.sizes, "error": self.error}


def _against_first(rules: Rules) -> tuple[Floats, Floats]:
    """From the first group's location to each other's, and the points half way."""
    first, others = rules.locations[:, :1], rules.locations[:, 1:]
    return others - first, (others + first) / 2


def _side_by_side(*blocks: Floats) -> Floats:
    return np.hstack([block.reshape(len(block), -1) for block in blocks])


def _out_of_bag(
    fit: Rules, rules: Rules, weights: OutOfBag, replicates: range, rows: Rows
) -> Floats:
    tally = np.zeros((2, len(replicates)))
    tiles = [slice(i, i + TILE_REPLICATES) for i in range(0, len(replicates), TILE_REPLICATES)]
    by_tile = weights.missed([replicates[tile] for tile in tiles], rows)
    for tile, blocks in zip(tiles, by_tile, strict=True):
        some = rules[tile]
        for block, missed in blocks:
            tally[:, tile] += some.tally(block, fit, missed)
    return tally
