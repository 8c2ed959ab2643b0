"""The correlation of an S or MM scatter matrix of two columns."""

from dataclasses import dataclass, fields

import numpy as np

from robustboot_kernels.multivariate.basis import Basis
from robustboot_kernels.multivariate.equations import Bisquare
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.numerics.arrays import Floats


class _Correlation(Bisquare):
    def report(self, thetas: Floats) -> Floats:
        """A replicate's scatter may fail to be positive definite. It then gives -1, 1 or NaN."""
        xx, xy, yy = super().report(thetas)[:, 2:].T
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(np.clip(xy / np.sqrt(xx) / np.sqrt(yy), -1.0, 1.0)[:, None])

    def report_gradient(self, theta: Floats) -> Floats:
        xx, xy, yy = super().report(theta[None])[0, 2:]
        slopes = np.array([[-xy / xx / 2, 1.0, -xy / yy / 2]]) / np.sqrt(xx) / np.sqrt(yy)
        return np.asarray(slopes @ super().report_gradient(theta)[2:])


@dataclass(frozen=True)
class RobustCorrelation(HighBreakdown):
    """Its rows are a one and then the two variables."""

    @property
    def n_parameters(self) -> int:
        return 1

    def _equations(self, basis: Basis, n: int, s_whitener: Floats | None) -> Bisquare:
        plain = super()._equations(basis, n, s_whitener)
        return _Correlation(**{field.name: getattr(plain, field.name) for field in fields(plain)})
