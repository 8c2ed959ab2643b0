"""The minimum covariance determinant estimate, from scikit-learn, which kernels do not import."""

import numpy as np

from robustboot_kernels.numerics.arrays import Floats

_SUPPORT = 0.75


def mcd(points: Floats) -> tuple[Floats, Floats]:
    """The reweighted location and scatter, or ``LinAlgError``."""
    from sklearn.covariance import MinCovDet

    if np.linalg.matrix_rank(points - points.mean(axis=0)) < points.shape[1]:
        raise np.linalg.LinAlgError("the points lie on a hyperplane")
    estimator = MinCovDet(store_precision=False, support_fraction=_SUPPORT, random_state=0)
    try:
        estimator.fit(points)
    except ValueError as error:
        raise np.linalg.LinAlgError(str(error)) from None
    return estimator.location_, estimator.covariance_
