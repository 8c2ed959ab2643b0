"""The mean and Huber's estimate as fixed points. ``theta`` counts scales from a centre."""

from dataclasses import dataclass

import numpy as np

from robustboot_kernels.fitting.closed_form import Plain, Standardised
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.rows import Rows


class _Location(Standardised):
    def report(self, thetas: Floats) -> Floats:
        return self.centre + self.scale * thetas

    def report_gradient(self, theta: Floats) -> Floats:
        return self.scale[None]

    def residuals(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        """In scales, and the weight that the fit gives each."""
        return self.standard(rows)[0] - theta[0], np.ones(len(rows))


class Mean(_Location, Plain):
    n_terms = 2

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        return np.column_stack([self.standard(rows)[0], np.ones(len(rows))])

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return sums[:, :1] / sums[:, 1:]


@dataclass(frozen=True, eq=False)
class Huber(_Location):
    """``theta <- theta + sum psi(u) / sum w(u)``, with the scale held fixed."""

    h: float

    n_scores = 1
    n_terms = 2

    def residuals(self, rows: Rows, theta: Floats) -> tuple[Floats, Floats]:
        u = self.standard(rows)[0] - theta[0]
        return u, self.h / np.maximum(np.abs(u), self.h)

    def terms(self, rows: Rows, theta: Floats) -> Floats:
        u, weights = self.residuals(rows, theta)
        return np.column_stack([np.clip(u, -self.h, self.h), weights])

    def moments(self, rows: Rows, theta: Floats) -> Floats:
        terms = self.terms(rows, theta)
        unclipped = rows.weighted(np.abs(terms[:, 0]) < self.h)
        return np.append(rows.weighted(terms).sum(axis=0), unclipped.sum())

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return theta + sums[:, :1] / sums[:, 1:]

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        _, weight, unclipped = moments
        return np.array([[1 - unclipped / weight]])
