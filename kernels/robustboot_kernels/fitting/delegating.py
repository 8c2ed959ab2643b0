"""A base for equations that change how rows enter other equations, and nothing else."""

from dataclasses import dataclass
from typing import Generic

from robustboot_kernels.equations import E, Equations
from robustboot_kernels.numerics.arrays import Floats


@dataclass(frozen=True, eq=False)
class Wrapper(Equations, Generic[E]):
    """A subclass adds ``scores``, ``terms``, ``moments`` and ``constants``."""

    inner: E

    @property
    def n_terms(self) -> int:
        return self.inner.n_terms

    @property
    def n_scores(self) -> int:
        return self.inner.n_scores

    def update(self, sums: Floats, theta: Floats) -> Floats:
        return self.inner.update(sums, theta)

    def jacobian(self, moments: Floats, theta: Floats) -> Floats:
        return self.inner.jacobian(moments, theta)

    def unit(self, theta: Floats) -> Floats | float:
        return self.inner.unit(theta)

    def report(self, thetas: Floats) -> Floats:
        return self.inner.report(thetas)

    def report_gradient(self, theta: Floats) -> Floats:
        return self.inner.report_gradient(theta)
