"""The form in which jobs are compared, so that two ways to write one job are the same."""

import inspect
from collections.abc import Mapping
from typing import Any

from robustboot._formula.tokens import tokens
from robustboot._job import Job, Simulation

_PRESENTATION = ("kind", "family", "axes")
_FORMULAS = ("formula", "null")


def comparable(attrs: Mapping[str, Any], job: Job) -> dict[str, Any]:
    """The attributes of a cube, without what makes no difference to ``job``."""
    described = dict(attrs["job"])
    described["analyses"] = {name: _analysis(each) for name, each in described["analyses"].items()}
    if isinstance(job.data, Simulation) and "designs" in described:
        parameters = inspect.signature(job.data.generator.function).parameters
        defaults = {
            name: each.default
            for name, each in parameters.items()
            if isinstance(each.default, str | int | float | None)
        }
        described["designs"] = {
            label: defaults | options for label, options in described["designs"].items()
        }
    return {**attrs, "job": described}


def _analysis(description: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in description.items() if key not in _PRESENTATION}
    model = {
        key: _respaced(value) if key in _FORMULAS else value for key, value in kept["model"].items()
    }
    return kept | {"model": model}


def _respaced(formula: str) -> str:
    return " ".join(filter(None, map(str.strip, tokens(formula))))
