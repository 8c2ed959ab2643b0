"""The schemes that resample whole rows, with equal probabilities."""

from dataclasses import dataclass, replace
from typing import ClassVar

from robustboot._errors import InputError, check_choice, check_flag, whole_number
from robustboot._formula.roles import Roles
from robustboot._methods.base import Method, Stream
from robustboot._models.base import Model
from robustboot._models.weights import check_column_name
from robustboot._options import added
from robustboot_kernels.fit import Fit
from robustboot_kernels.numerics.arrays import Words
from robustboot_kernels.numerics.rng import stream_key
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.bundles import DEFAULT_BUNDLES, Bundling
from robustboot_kernels.resampling.replicates import (
    Replicates,
    fast_replicates,
    linear_replicates,
    refit_replicates,
)

_BUNDLES = 100, 2**20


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
    blocks
        For a time series, ``"auto"`` or the number of steps in a block. Overlapping blocks are
        drawn after the scores have lost their AR(1) part, and the usual ``kind`` of interval
        becomes ``"adjusted"``. The replicates are linear.
    order
        The column of times for ``blocks``. Rows of one time stay together, and a missing time
        stays a gap. By default it is a grid's ``dim``, or else the rows are taken as they come.
    bundles
        For very many rows, resample random bundles of them: 8,192, or the given number. The fit
        sums each bundle's terms, so replicates need no pass over the rows. Clusters stay whole.
        Standard errors gain a relative noise of ``1 / sqrt(2 * bundles)``.

    Examples
    --------
    >>> FRB(clusters="school").clusters
    'school'
    """

    kind: ClassVar[str] = "frb"

    clusters: str | None = None
    strata: str | None = None
    linear: bool = False
    blocks: int | str | None = added(None)
    order: str | None = added(None)
    bundles: bool | int = added(False)

    def __post_init__(self) -> None:
        check_flag("linear", self.linear)
        for name in ("clusters", "strata", "order"):
            check_column_name(name, getattr(self, name))
        if not isinstance(self.bundles, bool):
            self._set("bundles", whole_number("bundles", self.bundles, *_BUNDLES))
        self._check_blocks()
        if self.clusters is not None and self.clusters == self.strata:
            raise InputError(f"{self.clusters!r} cannot give both the clusters and their strata")

    def _check_blocks(self) -> None:
        if self.blocks is None:
            if self.order is not None:
                raise InputError("order is for blocks of time; give blocks='auto' too")
            return
        if isinstance(self.blocks, str):
            check_choice("value of blocks", self.blocks, ("auto",))
        else:
            self._set("blocks", whole_number("blocks", self.blocks, 1, 10**6))
        if self.bundles:
            raise InputError("bundles would tear apart the blocks of time; give only one of them")
        if self.clusters or self.strata:
            raise InputError(
                "blocks keep all rows of one time together, whatever their cluster or stratum; "
                "give either blocks, or clusters and strata"
            )

    @property
    def _blocks(self) -> int | str | None:
        return self.blocks

    @property
    def _bundling(self) -> Bundling | None:
        count = DEFAULT_BUNDLES if self.bundles is True else self.bundles
        return Bundling(count, self.linear, self.clusters is not None) if count else None

    def _along(self, dim: str) -> "FRB":
        if self.bundles:
            raise InputError("the cells along a dim share one set of weights; leave out bundles")
        return replace(self, order=self.order or dim) if self.blocks else self

    @classmethod
    def _applies_to(cls, model: Model) -> bool:
        return model._is_smooth

    def _roles(self, model: Model) -> Roles:
        roles = replace(model._roles(), clusters=self.clusters, strata=self.strata)
        return _bundled(roles) if self.bundles else replace(roles, order=self.order)

    def _offers_bundles(self, model: Model) -> bool:
        """Clusters, blocks and frequencies already make a replicate cheaper than the rows."""
        roles = self._roles(model)
        is_cheap = self.bundles or self.clusters or self.blocks or roles.frequencies
        return not (is_cheap or (roles.strata and roles.sampling_weights))

    def _offers_linear(self, model: Model) -> bool:
        return model.kind == "regression" and not (self.linear or self.blocks)

    def _terms(self, parameters: int) -> int:
        return parameters if self.linear or self.blocks else super()._terms(parameters)

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        if fit.bundles:
            weights = fit.bundles.weights(weights_key(stream), fit.n)
        else:
            weights = yield from fit.sampling.weights(weights_key(stream), fit.n)
        scheme = linear_replicates if self.linear or self.blocks else fast_replicates
        return (yield from scheme(fit, weights, replicates))


def _bundled(roles: Roles) -> Roles:
    if roles.frequencies and not roles.clusters:
        raise InputError(
            "bundles would keep together the rows that a frequency stands for; leave them out, "
            "since frequencies cost only as much as the rows of the table"
        )
    if roles.strata and (roles.clusters or roles.sampling_weights):
        raise InputError(
            "bundles cannot draw a survey's clusters or weighted rows within strata; leave them out"
        )
    return replace(roles, clusters=None, bundled_clusters=roles.clusters)


@dataclass(frozen=True, kw_only=True)
class Refit(Method):
    """The classical bootstrap: the whole fit again for each resample."""

    kind: ClassVar[str] = "refit"
    _refits: ClassVar[bool] = True

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        weights = yield from fit.sampling.weights(weights_key(stream), fit.n)
        return (yield from refit_replicates(fit, weights, replicates))
