"""A cube's job in words."""

import re
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import xarray as xr

from robustboot._methods.registry import METHODS
from robustboot._models.registry import MODELS

Description = Mapping[str, Any]

_MODELS = {
    "glm": "regression",
    "logistic": "logistic regression",
    "location-scatter": "location and scatter",
    "multivariate-regression": "multivariate regression",
    "pca": "principal components",
    "discriminant": "discriminant analysis",
    "m-estimator": "M-estimator",
    "score-test": "scores-type test",
}
_ESTIMATORS = {
    "ols": "least-squares",
    "ml": "maximum-likelihood",
    "mqle": "robust",
    "huber": "Huber",
    "pearson": "Pearson",
    "tau": "tau",
}
_FAMILIES = {"poisson": "Poisson", "quasipoisson": "quasi-Poisson"}
_METHODS = {
    "frb": "fast and robust bootstrap",
    "refit": "bootstrap with refits",
    "residual": "residual bootstrap",
    "wild": "wild bootstrap",
    "ifb": "influence-function bootstrap",
    "winsorized": "winsorized bootstrap",
    "cv": "cross-validation",
    "null": "bootstrap under the null hypothesis",
}
_SUBJECTS = ("formula", "columns", "column", "x", "y", "function")
_IN_THE_NAME = ("estimator", "family", *_SUBJECTS)


def model_in_words(model: Description) -> str:
    """Such as ``MM regression: y ~ x``, followed by any options that are not the defaults."""
    kind = model["kind"]
    estimator = model.get("estimator", "pearson" if kind == "correlation" else "")
    family = model.get("family", "")
    parts = [_ESTIMATORS.get(estimator, estimator.upper()), _FAMILIES.get(family, family)]
    name = " ".join(filter(None, [*parts, _MODELS.get(kind, kind)]))
    name = "mean" if estimator == "mean" else name
    subject = ", ".join(_subject(model[key]) for key in _SUBJECTS if model.get(key))
    options = _options(model, MODELS.get(kind)) if kind != "m-estimator" else []
    options += [f"against {model['null']}"] if "null" in model else []
    words = ", ".join(filter(None, [subject, *options]))
    return name[0].upper() + name[1:] + f": {words}" * bool(words)


def _subject(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(value)
    return re.sub(r"(:\S+) [0-9a-f]{16}$", r"\1", str(value))  # a function without its digest


def _options(description: Description, owner: type[Any] | None) -> list[str]:
    defaults = {each.name: each.default for each in fields(owner)} if owner else {}
    if "c1" in description:
        defaults["c1"] = 0.9 * description["c"]
    return [
        f"{name}={value!r}"
        for name, default in defaults.items()
        if name not in _IN_THE_NAME and (value := description.get(name, default)) != default
    ]


def method_in_words(cube: xr.Dataset, method: Description) -> str:
    if (kind := str(method["kind"])) == "none":
        return ""
    name = _METHODS.get(kind, kind) if cube.attrs["job"]["replicates"] else "sandwich errors"
    return ", ".join([name, *_options(method, METHODS.get(kind))])


def effort_in_words(cube: xr.Dataset) -> str:
    """A fit of real data without replicates has no use for its seed."""
    job = cube.attrs["job"]
    count = job["replicates"] and cube.sizes.get("replicate", job["replicates"])
    words = [f"{count:,} replicates"] * bool(count)
    return ", ".join(words + [f"seed {cube.attrs['seed']}"] * bool(count or job.get("runs")))
