"""The influence-function bootstrap."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar

from robustboot._errors import InputError, check_choice, check_flag, real_number
from robustboot._formula.model_matrix import Design
from robustboot._methods.adapted_model import Adapted, Adapting
from robustboot._methods.base import Stream
from robustboot._models.base import BoundModel, Model
from robustboot._models.location import Correlation, Location
from robustboot._models.logistic import Logistic
from robustboot._models.mcd import mcd
from robustboot_kernels.fit import Fit
from robustboot_kernels.ifb.bootstrap import influence_replicates
from robustboot_kernels.ifb.correlation import CorrelationStart, Distance, ExactInfluence
from robustboot_kernels.ifb.location import LocationStart
from robustboot_kernels.ifb.logistic import LogisticStart
from robustboot_kernels.ifb.weighting import InfluenceWeighted, Start
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.replicates import Replicates

_MEASURES = {"distance": Distance, "sif": ExactInfluence}


@dataclass(frozen=True, kw_only=True)
class IFB(Adapting):
    """The influence-function bootstrap (Amado, Bianco, Boente and Pires 2014).

    For ``Location``, ``Correlation`` and ``Logistic``. Rows of high influence, as judged from a
    robust start, are drawn less often. A replicate is the mean, Pearson's correlation or maximum
    likelihood on its resample, and the cube's estimate is the same on the weighted rows.

    Parameters
    ----------
    c
        The influence up to which a row has full weight. By default, the 99th percentile of the
        influence under the fitted model.
    d, gamma
        Beyond ``c`` the weight falls like Student's density, with width ``d`` (by default ``c``)
        and ``gamma`` degrees of freedom (by default infinite: like the normal density).
    corrected
        Draw fewer than ``n`` rows, so that a small ``c`` does not shorten the intervals (IFB*).
        Not for logistic regression.
    asymmetry
        With ``corrected``, widen the replicates if the rows of low weight lie to one side.
    start
        For a location: ``"mad"`` (median and MAD) or ``"lts"`` (reweighted least trimmed squares).
        By default the model's estimate with the MAD about it, and ``"mad"`` for the mean.
    influence
        For a correlation: ``"distance"`` (the default; half the squared Mahalanobis distance) or
        ``"sif"``, the influence function itself, which misses outliers in some directions.

    Examples
    --------
    >>> IFB(c=1.5, corrected=True, start="lts").kind
    'ifb'
    """

    kind: ClassVar[str] = "ifb"

    c: float | None = None
    d: float | None = None
    gamma: float | None = None
    corrected: bool = False
    asymmetry: bool = False
    start: str | None = None
    influence: str | None = None

    def __post_init__(self) -> None:
        if self.gamma == math.inf:  # which JSON cannot hold
            self._set("gamma", None)
        # With gamma up to 1, one far row could make the replicates vary without bound.
        for name, least in {"c": 0, "d": 0, "gamma": 1}.items():
            if (value := getattr(self, name)) is not None:
                self._set(name, real_number(name, value, least, math.inf, "()"))
        check_flag("corrected", self.corrected)
        check_flag("asymmetry", self.asymmetry)
        if self.asymmetry and not self.corrected:
            raise InputError("asymmetry refines the corrected sample size; set corrected too")
        if self.start is not None:
            check_choice("start", self.start, ("mad", "lts"))
        if self.influence is not None:
            check_choice("influence", self.influence, _MEASURES)

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        is_pearson = isinstance(model, Correlation) and not model._is_robust
        return (is_pearson or isinstance(model, Location | Logistic)) and not model._weighs_rows

    def _adapt(self, model: Model) -> Model:
        owners = {"start": Location, "influence": Correlation, "corrected": Location | Correlation}
        for name, owner in owners.items():
            if getattr(self, name) and not isinstance(model, owner):
                raise InputError(f"the option {name!r} of IFB is not for a {model.kind} model")
        # The corrections leave the fit alone, so analyses that differ in them only share one.
        return Adapted(model, replace(self, corrected=False, asymmetry=False))

    def _bind(self, model: Model, design: Design) -> BoundModel:
        bound = model._bind(design)
        start: Start
        if isinstance(model, Location):
            own = "mad" if model.estimator == "mean" else bound.estimator
            start = LocationStart(self.start or own)
        elif isinstance(model, Logistic):
            robust = replace(model, estimator="wby") if model.estimator == "ml" else model
            start = LogisticStart(robust._bind(design).estimator)
        else:
            start = CorrelationStart(_MEASURES[self.influence or "distance"], mcd)
        estimator = InfluenceWeighted(start, self.c, self.d, self.gamma)
        return BoundModel(estimator, bound.labels[: start.n_parameters])

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        key = stream_key("unequal weights", stream.seed, stream.dataset, stream.run)
        return influence_replicates(
            fit, key, replicates, corrected=self.corrected, asymmetry=self.asymmetry
        )
