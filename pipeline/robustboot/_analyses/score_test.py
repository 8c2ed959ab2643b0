"""The scores-type test of nested regressions: a statistic, and draws from its null distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from robustboot._analyses.base import Analysis, Findings, Fitting
from robustboot._analyses.collinear import Dropping, replicates_of
from robustboot._errors import InputError, listing
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula, parse
from robustboot._methods.base import Stream
from robustboot._models.base import check_formula, describe_reading
from robustboot._models.regression import Regression
from robustboot._options import Options, added
from robustboot._stored_fit import describe_fit
from robustboot_kernels.fit import Fit, fit
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.regression.score_test import NestedModels
from robustboot_kernels.resampling.replicates import Replicates

SCORE, SCORE_DF = "(score)", "(df)"
"""The parameters under which a cube holds the statistic and its degrees of freedom."""

NULL_METHOD = {"kind": "null"}
"""How configs and cubes name the test's resampling."""

Tested = tuple[NestedModels, float]
"""The two models, and the observed statistic."""


@dataclass(frozen=True)
class ScoreTest(Options, Fitting[Tested]):
    """The options are those of the MM regression."""

    kind: ClassVar[str] = "score-test"

    formula: str
    _: KW_ONLY
    null: str
    breakdown: float = 0.5
    efficiency: float = 0.95
    loss: str = "bisquare"
    weights: str | None = added(None)
    """Precision weights."""
    collinear: str = added("refuse")

    def __post_init__(self) -> None:
        check_formula(self.null)
        self._full()

    def _full(self) -> Regression:
        return Regression(
            self.formula,
            breakdown=self.breakdown,
            efficiency=self.efficiency,
            loss=self.loss,
            weights=self.weights,
            collinear=self.collinear,
        )

    def parse(self, columns: tuple[str, ...], by: tuple[str, ...] = ()) -> Formula:
        formula = self._full()._parse(columns, by)
        null = parse(self.null, columns, by)
        return (
            replace(formula, cautions=(*formula.cautions, *null.cautions))
            if null.cautions
            else formula
        )

    def parameters(self, design: Design) -> tuple[str, ...]:
        self._kept(design)
        self._full()._bind(design)
        return SCORE, SCORE_DF

    def precedence(self, design: Design) -> Sequence[int]:
        """The null model must lose nothing to the terms that are tested."""
        kept = self._kept(design)
        return sorted(range(len(design.predictors)), key=lambda j: j not in kept)

    def find(self, design: Design, n: int) -> Program[Findings[Tested]]:
        estimator = self._full()._high_breakdown(design)
        models = NestedModels((yield from fit(estimator, n)), self._kept(design))
        statistic = yield from models.statistic(estimator)
        outputs = dict.fromkeys(self.outputs, np.nan) | {"estimate": [statistic, models.df]}
        return Findings((models, statistic), outputs, design.formula.cautions)

    def record(self, state: Tested, design: Design, group: Mapping[str, Any]) -> str:
        """The record of the full fit, with the statistic in place of the errors."""
        (models, statistic), unknown = state, np.full(2, np.nan)
        record = replace(models.full, asymptotic_se=unknown, acceleration=unknown).to_record()
        record["constants"]["statistic"] = statistic
        return describe_fit(record, self, design, group)

    def restore(self, record: Mapping[str, Any], design: Design) -> Tested:
        full = Fit.from_record(self._full()._high_breakdown(design), record)
        return NestedModels(full, self._kept(design)), record["constants"]["statistic"]

    def _kept(self, design: Design) -> tuple[int, ...]:
        """The predictors of the null model."""
        full, null = (
            design.formula.parsed,
            parse(self.null, design.formula.columns, checked=True).parsed,
        )
        kept = list(null.rhs)
        dropped = [term for term in full.rhs if term not in kept]
        if list(null.lhs) != list(full.lhs) or not dropped or any(t not in full.rhs for t in kept):
            raise InputError(f"the null {self.null!r} must be {self.formula!r} less some terms")
        if set(null.offset) != set(full.offset):
            raise InputError(f"the null {self.null!r} must have the offsets of {self.formula!r}")
        if "1" not in kept:
            raise InputError(f"the null {self.null!r} must keep the intercept")
        for term in dropped:
            if holders := [str(each) for each in kept if set(term.factors) < set(each.factors)]:
                raise InputError(
                    f"the null drops {str(term)!r} but keeps {listing(holders)}; drop both"
                )
        if len(design.predictors_of(kept)) == len(design.predictors):
            raise InputError(
                f"nothing is left to test: {listing(map(str, dropped))} adds no column"
            )
        return design.predictors_of(kept)


@dataclass(frozen=True)
class ScoreTestAnalysis(Analysis[Tested]):
    test: ScoreTest
    method: dict[str, Any]
    """As the config gave it. Without replicates it does not matter, and may be any."""

    @property
    def fitting(self) -> Fitting[Tested]:
        return Dropping(self.test) if self.test.collinear == "drop" else self.test

    def replicates(self, state: Tested, stream: Stream, wanted: range) -> Program[Replicates]:
        return replicates_of(state, lambda tested: self._null_draws(tested, stream, wanted))

    @staticmethod
    def _null_draws(state: Tested, stream: Stream, wanted: range) -> Program[Replicates]:
        key = stream_key("residuals", stream.seed, stream.dataset, stream.run)
        statistics = yield from state[0].null_statistics(key, wanted)
        return Replicates.of(np.column_stack([statistics, np.full(len(wanted), state[0].df)]))

    def describe(self) -> dict[str, Any]:
        return {"model": self.test._describe(), "method": self.method} | describe_reading(
            self.test._full()
        )

    def check(self, replicates: int, *, keeps_intervals: bool) -> None:
        if keeps_intervals:
            raise InputError('a test needs its replicates; leave out keep = "intervals"')
        if replicates and self.method != NULL_METHOD:
            kind = self.method["kind"]
            raise InputError(
                f"the method {kind!r} does not apply to {self.test}; use one of 'null'"
            )
