"""The schemes for regression that keep the predictors and draw new errors."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from robustboot._errors import InputError, check_choice, real_number
from robustboot._formula.roles import Roles
from robustboot._methods.base import Method, Stream
from robustboot._models.base import Model
from robustboot._models.regression import Regression
from robustboot._models.weights import check_column_name
from robustboot._options import added
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.regression.estimators import OrdinaryLeastSquares
from robustboot_kernels.regression.fixed_design import (
    MULTIPLIERS,
    residual_replicates,
    wild_replicates,
)
from robustboot_kernels.regression.wild_clusters import wild_cluster_replicates
from robustboot_kernels.resampling.replicates import Replicates
from robustboot_kernels.resampling.sampling_design import Clusters
from robustboot_kernels.resampling.unit_leverage import holds_clusters


@dataclass(frozen=True, kw_only=True)
class _FixedDesign(Method):
    c: float = 2.0

    def __post_init__(self) -> None:
        self._set("c", real_number("c", self.c, 0, math.inf, "()"))

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        return isinstance(model, Regression) and not model._weighs_rows

    def _clip(self, fit: Fit) -> float:
        return math.inf if isinstance(fit.estimator, OrdinaryLeastSquares) else self.c


@dataclass(frozen=True, kw_only=True)
class Residual(_FixedDesign):
    """The residual bootstrap, for errors that share one distribution. ``c`` is as in ``Wild``."""

    kind: ClassVar[str] = "residual"

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        key = stream_key("residuals", stream.seed, stream.dataset, stream.run)
        return residual_replicates(fit, self._clip(fit), key, replicates)


@dataclass(frozen=True, kw_only=True)
class Wild(_FixedDesign):
    """The wild bootstrap, for regression with a fixed design and errors of unequal variance.

    Each row keeps its own residual, times a random multiplier with mean 0 and variance 1.

    Parameters
    ----------
    multiplier
        ``"liu"`` (a product of normals) or ``"liu-gamma"``, whose third moment is 1; ``"wu"``,
        drawn from the standardised residuals; ``"rademacher"``, a random sign; or ``"webb"``,
        whose six points suit few clusters.
    clusters
        A column. Rows that share a value share their multiplier, and may be dependent.
    c
        The residuals of an MM or S fit are clipped at so many scales. Those of least squares are
        not, which gives the classical wild bootstrap.

    Examples
    --------
    >>> Wild(multiplier="rademacher").c
    2.0
    """

    kind: ClassVar[str] = "wild"

    multiplier: str = "liu"
    clusters: str | None = added(None)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("multiplier", self.multiplier, MULTIPLIERS)
        check_column_name("clusters", self.clusters)

    def _roles(self, model: Model) -> Roles:
        return replace(model._roles(), clusters=self.clusters)

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        key = stream_key("multipliers", stream.seed, stream.dataset, stream.run)
        if not isinstance(fit.sampling, Clusters):
            return wild_replicates(fit, self._clip(fit), self.multiplier, key, replicates)
        if not holds_clusters(count := fit.sampling.count, fit.equations.p):
            raise InputError(f"{count:,} clusters are too many for 'wild' here; use rb.FRB")
        return wild_cluster_replicates(fit, self._clip(fit), self.multiplier, key, replicates)
