"""The schemes that resample whole rows, with equal probabilities."""

from dataclasses import dataclass
from typing import ClassVar

from robustboot._methods.base import Method, Stream
from robustboot_kernels.bootstrap import Replicates, fast_replicates, refit_replicates
from robustboot_kernels.fit import Fit
from robustboot_kernels.passes import Program
from robustboot_kernels.weights import Multinomial


def case_weights(n: int, stream: Stream) -> Multinomial:
    return Multinomial.seeded(n, stream.seed, stream.dataset, stream.run)


@dataclass(frozen=True, kw_only=True)
class FRB(Method):
    """The fast and robust bootstrap (Salibian-Barrera, Van Aelst and Willems 2008).

    A replicate is one reweighted step from the full-sample fit, with a linear correction.
    Outliers keep the small weights of that fit however often they are drawn.
    """

    kind: ClassVar[str] = "frb"

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        return fast_replicates(fit, case_weights(fit.n, stream), replicates)


@dataclass(frozen=True, kw_only=True)
class Refit(Method):
    """The classical bootstrap: the whole fit again for each resample."""

    kind: ClassVar[str] = "refit"
    _refits: ClassVar[bool] = True

    def _replicates(self, fit: Fit, stream: Stream, replicates: range) -> Program[Replicates]:
        return refit_replicates(fit, case_weights(fit.n, stream), replicates)
