"""Models by name."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

from robustboot._errors import InputError, check_choice
from robustboot._models.base import Model
from robustboot._models.discriminant import Discriminant
from robustboot._models.location import Correlation, Location
from robustboot._models.logistic import Logistic
from robustboot._models.m_estimator import MEstimator
from robustboot._models.multivariate import PCA, LocationScatter, MultivariateRegression
from robustboot._models.regression import Regression
from robustboot._models.score_test import ScoreTest
from robustboot._options import from_description

MODELS: dict[str, type[Model]] = {
    model.kind: model
    for model in (
        Regression,
        Logistic,
        MultivariateRegression,
        LocationScatter,
        PCA,
        Discriminant,
        Location,
        Correlation,
        MEstimator,
        ScoreTest,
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


def from_command_line(kind: str, subject: str, options: Mapping[str, Any]) -> Model:
    """``subject`` is the model's first argument: its formula, or its columns."""
    check_choice("model", kind, MODELS)
    first = next(field.name for field in fields(MODELS[kind]) if not field.kw_only)
    if given := options.keys() & {"kind", first}:
        raise InputError(f"{given.pop()} is given twice; leave out that --option")
    return as_model({"kind": kind, first: subject, **options})
