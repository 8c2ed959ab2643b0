"""Standard errors, intervals and tests that outliers cannot wreck, at any scale.

The names in ``__all__`` and the accessor ``cube.rb`` are public. Every module is private.
"""

from robustboot._analyses.statistic import Statistic
from robustboot._api import (
    bootstrap,
    fit,
    generate,
    open,
    quantile_breakdown,
    run,
    score_test,
    weights,
)
from robustboot._cube.schema import VERSION as __version__
from robustboot._errors import InputError, RobustbootWarning
from robustboot._fixed_width import fixed_width
from robustboot._io.file_options import File
from robustboot._methods.cross_validation import CrossValidation
from robustboot._methods.frb_refit import FRB
from robustboot._methods.ifb import IFB
from robustboot._methods.wild_residual import Wild
from robustboot._models.discriminant import Discriminant
from robustboot._models.glm import GLM
from robustboot._models.location import Correlation, Location
from robustboot._models.logistic import Logistic
from robustboot._models.m_estimator import MEstimator
from robustboot._models.multivariate import PCA, LocationScatter, MultivariateRegression
from robustboot._models.regression import Regression
from robustboot._results.accessor.results import Results
from robustboot._results.overview.compare import compare

__all__ = [
    "FRB",
    "GLM",
    "IFB",
    "PCA",
    "Correlation",
    "CrossValidation",
    "Discriminant",
    "File",
    "InputError",
    "Location",
    "LocationScatter",
    "Logistic",
    "MEstimator",
    "MultivariateRegression",
    "Regression",
    "Results",
    "RobustbootWarning",
    "Statistic",
    "Wild",
    "__version__",
    "bootstrap",
    "compare",
    "fit",
    "fixed_width",
    "generate",
    "open",
    "quantile_breakdown",
    "run",
    "score_test",
    "weights",
]
