"""Standard errors, intervals and tests that outliers cannot wreck, at any scale.

The names in ``__all__`` and the accessor ``cube.rb`` are public. Every module is private.
"""

from robustboot._analysis import accessor as _accessor  # noqa: F401  (registers cube.rb)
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
from robustboot._methods.cases import FRB
from robustboot._methods.fixed_design import Wild
from robustboot._models.custom import MEstimator
from robustboot._models.regression import Regression

__all__ = [
    "FRB",
    "InputError",
    "MEstimator",
    "Regression",
    "RobustbootWarning",
    "Wild",
    "__version__",
    "bootstrap",
    "fit",
    "generate",
    "open",
    "quantile_breakdown",
    "run",
    "score_test",
    "weights",
]
