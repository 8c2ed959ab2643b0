"""A stored design, applied to new rows."""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.utils.code import sanitize_variable_name
from pydantic_core import to_json

from robustboot._data.tables import Table
from robustboot._errors import InputError, listing, warn
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.left_side import has_arithmetic
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula, parse
from robustboot._formula.reduced_design import ReducedDesign
from robustboot._formula.tokens import split
from robustboot_kernels.fitting.aliasing import Aliasing

FORMULA_VERSION = 2
"""In version 1 the left side was an algebra of terms, and a sum of flags was their logical or."""


def describe_design(design: Design) -> dict[str, Any]:
    """What ``stored_formula`` and ``restore_design`` need."""
    described = {
        "version": FORMULA_VERSION,
        "variables": design.formula.variables,
        "predictors": design.predictors,
        "levels": design.levels,
        "made_levels": design.made_levels,
        "state": design.state,
    }
    if design.times:
        described["times"] = design.times
    if isinstance(design, ReducedDesign):
        described["aliasing"] = design.aliasing.to_record() | {"among": design.full.predictors}
    return described


def design_as_json(design: Design) -> dict[str, Any]:
    """``describe_design`` in plain lists, for the attributes of a cube."""
    text = to_json(describe_design(design), fallback=lambda value: np.asarray(value).tolist())
    return dict(json.loads(text))


def stored_formula(
    text: str, stored: Mapping[str, Any], *, several: bool, responses: bool
) -> Formula:
    left, *right = split(text, "~")
    if "version" not in stored and has_arithmetic(text, several):
        raise _read_otherwise(left.strip())
    variables = tuple(stored["variables"])
    formula = parse(text, variables, several=several, checked=True)
    if responses:
        return formula
    if all(term == "1" for term in formula.parsed.rhs) and not formula.has_offset:
        raise InputError(f"{text!r} has no predictor, so its estimate is its prediction")
    # A constant stands in for the responses, which "." must still leave out.
    hidden = parse(f"{left} ~ 1", variables, several=several, checked=True).variables
    return parse(f"1 ~ {right[0]}", variables, hidden, checked=True)


def _read_otherwise(part: str) -> InputError:
    return InputError(
        f"the version of robustboot that made this cube computed {part!r} wrongly; fit it again"
    )


def check_harmless(formula: Formula) -> None:
    """Refuse all but columns, constants and known transforms."""
    if formula.non_rowwise_term is not None:
        raise InputError(
            f"the cube's formula holds {formula.non_rowwise_term!r}, which would be run as Python; "
            "if you trust where the cube came from, pass trust=True"
        )


def restore_design(formula: Formula, stored: Mapping[str, Any], table: Table) -> Design:
    summary = ColumnSummary.of(formula, table)
    levels = {name: each for name, each in stored["levels"].items() if name in formula.variables}
    for name, present in summary.present.items():
        if name not in levels:
            raise InputError(f"column {name!r} holds labels here, and held numbers in the fit")
        if unseen := present - set(levels[name]):
            raise InputError(
                f"column {name!r} has {listing(sorted(unseen, key=str))}, which the fit has not "
                f"seen; its levels are {listing(levels[name])}"
            )
    if as_numbers := levels.keys() - summary.present.keys():
        raise InputError(
            f"column {listing(as_numbers)} holds numbers here, and held labels in the fit"
        )
    if as_times := set(summary.times).difference(stored.get("times", ())):
        raise InputError(
            f"column {listing(as_times)} holds times here, and held numbers in the fit"
        )
    made = {key: stored.get("made_levels", {}).get(key) for key in summary.made}
    for key in [key for key, each in made.items() if each is None]:
        warn(f"the levels of {key} are found from the new rows alone; fit again to keep them")
        made[key] = summary.made_levels()[key]
    summary = replace(summary, present=_sets(levels), made=_sets(made), orders=levels | made)
    state = _state(formula, stored)
    design = Design.from_rows(formula, summary, table, state)
    changed = [*(design.state.keys() - state.keys())]
    if changed := changed + [each for each in design.counted_flags if "version" not in stored]:
        raise _read_otherwise(changed[0])
    aliasing = stored.get("aliasing")
    if list(design.predictors) != (
        before := aliasing["among"] if aliasing else stored["predictors"]
    ):
        raise InputError(
            f"these rows give the columns {listing(design.predictors)}, "
            f"and the fit had {listing(before)}"
        )
    return ReducedDesign.of(design, Aliasing.from_record(aliasing)) if aliasing else design


def _sets(levels: Mapping[str, list[Any]]) -> dict[str, frozenset[Any]]:
    return {name: frozenset(each) for name, each in levels.items()}


def _state(formula: Formula, stored: Mapping[str, Any]) -> dict[str, Any]:
    calls = (call for each in formula.expressions.values() for call in each.calls)
    keys = {call: call if "version" in stored else _first_key(call) for call in calls}
    state = stored["state"]
    return {call: _arrays(state[key]) for call, key in keys.items() if key in state}


def _first_key(call: str) -> str:
    """Version 1 kept a transform's state under a text in which each name is an identifier."""
    return re.sub("`(.+?)`", lambda m: sanitize_variable_name(m[1], {}, reserved_names=()), call)


def _arrays(state: Any) -> Any:
    """Undo what JSON did to a transform's state."""
    if isinstance(state, dict):
        return {int(k) if k.isdigit() else k: _arrays(value) for k, value in state.items()}
    return np.array(state) if isinstance(state, list) else state
