"""The form in which jobs are compared, so that two ways to write one job are the same."""

import inspect
import json
from collections.abc import Mapping, Sequence
from typing import Any

from robustboot._engine.datasets.base import Scenario
from robustboot._errors import InputError
from robustboot._formula.tokens import tokens
from robustboot._job import Job, Simulation

_PRESENTATION = ("kind", "family", "axes")
_FORMULAS = ("formula", "null")


def comparable(attrs: Mapping[str, Any], job: Job) -> dict[str, Any]:
    """The attributes of a cube, without what makes no difference to ``job``."""
    described = dict(attrs["job"])
    replaced = _edited(attrs, job)
    described["analyses"] = {
        name: _analysis(each)
        for name, each in described["analyses"].items()
        if name not in replaced
    }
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


def outdated(stored: Mapping[str, Any], job: Job, scenarios: Sequence[Scenario]) -> set[int]:
    """The positions of the scenarios whose stored results ``job`` replaces."""
    if not (names := _edited(stored, job)):
        return set()
    return {i for i, scenario in enumerate(scenarios) if scenario.analysis.name in names}


def _edited(stored: Mapping[str, Any], job: Job) -> set[str]:
    """The analyses whose functions are not those in the store, and that may be computed again."""
    names = set()
    for analysis in job.analyses if isinstance(job.data, Simulation) else ():
        before = stored["job"]["analyses"].get(analysis.name, {}).get("model", {})
        now = json.loads(json.dumps(analysis.describe()["model"]))
        is_changed = before.get("kind") == now["kind"] and before != now
        if analysis.fitting.needs_table and is_changed:
            if not analysis.recompute:
                raise InputError(
                    f"the function of the analysis {analysis.name!r}, something that it uses or an "
                    "option has changed since the store was written; to replace its results and "
                    "keep the others, set recompute = true in that analysis"
                )
            names.add(analysis.name)
    return names


def _analysis(description: Mapping[str, Any]) -> dict[str, Any]:
    kept = {key: value for key, value in description.items() if key not in _PRESENTATION}
    model = {
        key: _respaced(value) if key in _FORMULAS else value for key, value in kept["model"].items()
    }
    return kept | {"model": model}


def _respaced(formula: str) -> str:
    return " ".join(filter(None, map(str.strip, tokens(formula))))
