"""The schemes that resample whole rows, with equal probabilities."""

from dataclasses import dataclass, replace
from typing import ClassVar

from robustboot._errors import InputError, check_flag
from robustboot._formula.roles import Roles
from robustboot._methods.base import Method, Stream
from robustboot._models.base import Model
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Words
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.replicates import (
    Replicates,
    fast_replicates,
    linear_replicates,
    refit_replicates,
)


def weights_key(stream: Stream) -> Words:
    return stream_key("weights", stream.seed, stream.dataset, stream.run)


@dataclass(frozen=True, kw_only=True)
class FRB(Method):
    """The fast and robust bootstrap (Salibian-Barrera, Van Aelst and Willems 2008).

    A replicate is one reweighted step from the full-sample fit, with a linear correction.
    Outliers keep the small weights of that fit however often they are drawn.

    Parameters
    ----------
    clusters
        A column. Rows that share a value are drawn together, and may be dependent.
    strata
        A column. Rows are drawn among those that share a value, so each stratum keeps its size.
        With both, clusters are drawn within strata, as in a survey (Rao and Wu 1988). The sandwich
        errors and the BCa acceleration follow the design too.
    linear
        Keep only the linear part of each replicate. It costs ``p`` operations a row, not
        ``p**2 / 2``, which matters for wide models.

    Examples
    --------
    >>> FRB(clusters="school")
    FRB(clusters='school', strata=None, linear=False)
    """

    kind: ClassVar[str] = "frb"

    clusters: str | None = None
    strata: str | None = None
    linear: bool = False

    def __post_init__(self) -> None:
        check_flag("linear", self.linear)
        for name, column in {"clusters": self.clusters, "strata": self.strata}.items():
            if not isinstance(column, str | None):
                raise InputError(f"{name} must be the name of a column, not {column!r}")
        if self.clusters is not None and self.clusters == self.strata:
            raise InputError(f"{self.clusters!r} cannot give both the clusters and their strata")

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        return model._is_smooth

    def _roles(self, model: Model) -> Roles:
        return replace(model._roles(), clusters=self.clusters, strata=self.strata)

    def _terms(self, parameters: int) -> int:
        return parameters if self.linear else super()._terms(parameters)

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        weights = yield from fit.sampling.weights(weights_key(stream), fit.n)
        scheme = linear_replicates if self.linear else fast_replicates
        return (yield from scheme(fit, weights, replicates))


@dataclass(frozen=True, kw_only=True)
class Refit(Method):
    """The classical bootstrap: the whole fit again for each resample."""

    kind: ClassVar[str] = "refit"
    _refits: ClassVar[bool] = True

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        weights = yield from fit.sampling.weights(weights_key(stream), fit.n)
        return (yield from refit_replicates(fit, weights, replicates))
