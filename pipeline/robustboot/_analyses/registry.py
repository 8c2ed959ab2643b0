"""From what the user calls a model and a method to an analysis."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from robustboot._analyses.base import Analysis
from robustboot._analyses.model_fit import ModelAnalysis
from robustboot._analyses.score_test import NULL_METHOD, ScoreTest, ScoreTestAnalysis
from robustboot._analyses.statistic import Statistic, StatisticAnalysis
from robustboot._errors import InputError, check_choice
from robustboot._methods.registry import as_method
from robustboot._models.registry import MODELS, as_model
from robustboot._options import Options, from_description

_KINDS: dict[str, type[Options]] = {**MODELS, ScoreTest.kind: ScoreTest, Statistic.kind: Statistic}
"""What the key ``model`` of a config may describe."""


def described_model(model: object) -> Options:
    """A model, or a test or a statistic in its place."""
    if isinstance(model, Mapping):
        return from_description("model", _KINDS, model)
    if isinstance(model, ScoreTest | Statistic):
        return model
    if callable(model) and not isinstance(model, type):
        raise InputError(
            "a function is no model; bootstrap it as rb.Statistic(function), "
            "or give it to an analysis of a config under the key 'function'"
        )
    return as_model(model)


def as_analysis(name: str | None, model: object, method: object) -> Analysis:
    """By default an analysis is named after its method, or after its function."""
    model = described_model(model)
    if isinstance(model, Statistic):
        return StatisticAnalysis.of(name, model, as_method(method))
    if isinstance(model, ScoreTest):
        is_null = method in (NULL_METHOD, NULL_METHOD["kind"])
        described = NULL_METHOD if is_null else as_method(method)._describe()
        return ScoreTestAnalysis(name or described["kind"], model, described)
    scheme = as_method(method)
    return ModelAnalysis(name or scheme.kind, as_model(model), scheme)


def describe_model(kind: str, subject: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """From the command line. ``subject`` is the model's first argument: a formula, or columns."""
    check_choice("model", kind, _KINDS)
    first = next(field.name for field in fields(_KINDS[kind]) if not field.kw_only)
    if given := options.keys() & {"kind", first}:
        raise InputError(f"{given.pop()} is given twice; leave out that --option")
    return {"kind": kind, first: subject, **options}
