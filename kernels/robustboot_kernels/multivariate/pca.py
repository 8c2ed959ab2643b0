"""Principal components of an S or MM scatter matrix.

The parameters are the ``q`` eigenvalues, the first ``q - 1`` cumulative shares, the loadings
component by component, and the ``q`` angles to the components of the full-sample fit.
"""

from dataclasses import dataclass, fields

import numpy as np

from robustboot_kernels.multivariate.basis import Basis
from robustboot_kernels.multivariate.equations import Bisquare
from robustboot_kernels.multivariate.estimators import HighBreakdown
from robustboot_kernels.multivariate.symmetric import bilinear, spectra
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.passes import Program
from robustboot_kernels.resampling.weight_matrix import WeightMatrix


@dataclass(frozen=True, eq=False)
class _Spectrum(Bisquare):
    of_shape: bool = False

    def _spectra(self, thetas: Floats) -> tuple[Floats, Floats]:
        """A scatter that is not positive definite has NaN for its eigenvalues."""
        values, vectors = spectra(super().report(thetas)[:, self.basis.q :], self.basis.q)
        largest = np.take_along_axis(vectors, np.abs(vectors).argmax(axis=2)[..., None], axis=2)
        return np.where(values[:, -1:] > 0, values, np.nan), vectors * np.sign(largest)

    def _scaled(self, values: Floats) -> Floats:
        if not self.of_shape:
            return values
        return np.asarray(values / np.exp(np.log(values).mean(axis=-1, keepdims=True)))

    def report(self, thetas: Floats) -> Floats:
        values, vectors = self._spectra(thetas)
        totals = values.cumsum(axis=1)
        shares, loadings = totals[:, :-1] / totals[:, -1:], vectors.reshape(len(thetas), -1)
        return np.hstack([self._scaled(values), shares, loadings, np.zeros_like(values)])

    def report_gradient(self, theta: Floats) -> Floats:
        """By first-order perturbation. An angle has no derivative at zero."""
        q, ((values,), (vectors,)) = self.basis.q, self._spectra(theta[None])
        coupling = bilinear(vectors[:, None], vectors) @ super().report_gradient(theta)[q:]
        moves = np.diagonal(coupling).T
        relative = moves / values[:, None]
        scaled = self._scaled(values)[:, None] * (relative - self.of_shape * relative.mean(axis=0))
        # In this form a share near one keeps its digits.
        head, head_moves = values.cumsum()[:-1, None], moves.cumsum(axis=0)[:-1]
        tail, tail_moves = values[::-1].cumsum()[-2::-1, None], moves[::-1].cumsum(axis=0)[-2::-1]
        shares = (tail * head_moves - head * tail_moves) / values.sum() ** 2
        gaps = values[:, None] - values
        gaps[gaps == 0] = np.nan  # tied components have no derivative either
        np.fill_diagonal(gaps, np.inf)
        loadings = (vectors.T @ (coupling / gaps[..., None])).reshape(q * q, -1)
        return np.vstack([scaled, shares, loadings, np.full_like(moves, np.nan)])

    def compare(
        self, estimate: Floats, values: Floats, weights: WeightMatrix, replicates: range
    ) -> Program[Floats]:
        """Turn each component towards that of the estimate, and measure the angle between them."""
        yield from ()
        q = self.basis.q
        loadings = slice(2 * q - 1, -q)
        fitted, vectors = estimate[loadings].reshape(q, q), values[:, loadings].reshape(-1, q, q)
        vectors = np.where((vectors * fitted).sum(axis=2, keepdims=True) < 0, -vectors, vectors)
        angles = 2 * np.arcsin(np.linalg.norm(vectors - fitted, axis=2) / 2)  # exact when small
        return np.hstack([values[:, : loadings.start], vectors.reshape(len(values), -1), angles])


@dataclass(frozen=True)
class PrincipalComponents(HighBreakdown):
    """Its rows are a one and then the variables."""

    of_shape: bool = False
    """Whether the eigenvalues are scaled to a product of one."""

    @property
    def n_parameters(self) -> int:
        q = len(self.responses)
        return q * (q + 3) - 1

    def _equations(self, basis: Basis, n: int, s_whitener: Floats | None) -> Bisquare:
        plain = super()._equations(basis, n, s_whitener)
        settings = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return _Spectrum(**settings, of_shape=self.of_shape)
