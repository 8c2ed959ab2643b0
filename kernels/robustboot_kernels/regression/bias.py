"""A test for bias in an MM fit, against its S fit (after Yohai, Stahel and Zamar 1991).

If errors are symmetric, both estimate the same coefficients, and so the S equations hold at the MM
fit too. Outliers that the wider MM loss half accepts pull the two apart. The statistic weighs the
S scores at the MM fit by their sandwich covariance, and so assumes no common variance.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc

from robustboot_kernels.fit import Fit
from robustboot_kernels.inference.hypotheses import wald_statistic
from robustboot_kernels.numerics.arrays import Floats
from robustboot_kernels.regression.equations import Bounded
from robustboot_kernels.rows import Rows


@dataclass(frozen=True, eq=False)
class BiasTest:
    fit: Fit[Bounded]

    @property
    def _s_equations(self) -> Bounded:
        return replace(self.fit.equations, c=self.fit.equations.scale_c)

    @property
    def shift(self) -> Floats:
        """The MM coefficients less the S coefficients."""
        equations, theta = self.fit.equations, self.fit.theta
        assert equations.s_beta is not None
        both = equations.report(np.array([theta, np.append(equations.s_beta, theta[-1])]))
        return np.asarray(both[0] - both[1])[:-1]

    def scores(self, rows: Rows) -> Floats:
        """Those of the S coefficients, and then the centred ones of the fit."""
        fit = self.fit
        own = fit.equations.scores(rows, fit.theta) - fit.score_sums / fit.n
        return np.hstack([self._s_equations.scores(rows, fit.theta)[:, :-1], own])

    def slopes(self, rows: Rows) -> Floats:
        """Minus the derivative of the summed S scores in the fit's coefficients and scale."""
        equations, theta = self._s_equations, self.fit.theta
        curvatures = equations.moments(rows, theta)[equations.n_terms + 1 :]
        return np.asarray(curvatures.reshape(equations.p, -1) / theta[-1])

    def outcome(self, sums: Floats, squares: Floats, slopes: Floats) -> tuple[float, float, float]:
        """The statistic, its degrees of freedom and the p-value, from totals over all rows."""
        p = self.fit.equations.p
        net = np.hstack([np.eye(p), -slopes @ self.fit.gain])
        values, axes = np.linalg.eigh(net @ squares @ net.T)
        axes = axes[:, values > 1e-9 * values[-1]]  # a row that is fitted exactly shows nothing
        statistic, df = wald_statistic(axes.T @ net @ squares @ net.T @ axes, axes.T @ sums[:p])
        return float(statistic), float(df), float(chdtrc(df, statistic))
