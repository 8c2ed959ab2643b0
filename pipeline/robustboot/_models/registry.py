"""Models by name."""

from collections.abc import Mapping
from dataclasses import replace

from robustboot._errors import InputError
from robustboot._models.base import Model
from robustboot._models.discriminant import Discriminant
from robustboot._models.glm import GLM
from robustboot._models.location import Correlation, Location
from robustboot._models.logistic import Logistic
from robustboot._models.m_estimator import MEstimator
from robustboot._models.multivariate import PCA, LocationScatter, MultivariateRegression
from robustboot._models.regression import Regression
from robustboot._options import from_description

MODELS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        Regression,
        Logistic,
        GLM,
        MultivariateRegression,
        LocationScatter,
        PCA,
        Discriminant,
        Location,
        Correlation,
        MEstimator,
    )
}
"""The first is the default."""


def as_model(model: object) -> Model:
    if isinstance(model, MEstimator):
        return replace(model)  # its functions may use values that have changed since
    if isinstance(model, Model):
        return model
    if isinstance(model, str):
        return Regression(model)
    if isinstance(model, Mapping):
        return from_description("model", MODELS, model)
    raise InputError(f"model must be a formula or a model such as rb.Regression, not {model!r}")
