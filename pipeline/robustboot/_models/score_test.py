"""The scores-type test of nested regressions, as a model whose estimate is its statistic."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar, cast

from robustboot._errors import InputError, listing
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import parse
from robustboot._models.base import SCORE, SCORE_DF, BoundModel, Model, check_formula
from robustboot._models.regression import Regression
from robustboot_kernels.regression.estimators import HighBreakdown
from robustboot_kernels.regression.score_test import ScoreStatistic


@dataclass(frozen=True)
class ScoreTest(Model):
    """The options are those of the MM regression."""

    kind: ClassVar[str] = "score-test"
    _is_test: ClassVar[bool] = True

    formula: str
    _: KW_ONLY
    null: str
    breakdown: float = 0.5
    efficiency: float = 0.95
    loss: str = "bisquare"

    def __post_init__(self) -> None:
        check_formula(self.null)
        self._full()

    def _full(self) -> Regression:
        return Regression(
            self.formula, breakdown=self.breakdown, efficiency=self.efficiency, loss=self.loss
        )

    def _formula(self) -> str:
        return self.formula

    def _bind(self, design: Design) -> BoundModel:
        full, null = design.formula.parsed, parse(self.null, design.formula.columns).parsed
        kept = list(null.rhs)
        dropped = [term for term in full.rhs if term not in kept]
        if list(null.lhs) != list(full.lhs) or not dropped or any(t not in full.rhs for t in kept):
            raise InputError(f"the null {self.null!r} must be {self.formula!r} less some terms")
        if "1" not in kept:
            raise InputError(f"the null {self.null!r} must keep the intercept")
        for term in dropped:
            if holders := [str(each) for each in kept if set(term.factors) < set(each.factors)]:
                raise InputError(
                    f"the null drops {str(term)!r} but keeps {listing(holders)}; drop both"
                )
        if len(design.predictors_of(kept)) == len(design.predictors):
            raise InputError(f"nothing is left to test: {listing(map(str, dropped))} has one level")
        estimator = cast(HighBreakdown, self._full()._bind(design).estimator)
        return BoundModel(ScoreStatistic(estimator, design.predictors_of(kept)), (SCORE, SCORE_DF))
