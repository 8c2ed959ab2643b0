"""A stored design, applied to new rows."""

import ast
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from formulaic.utils.code import sanitize_variable_names

from robustboot._data.tables import Table
from robustboot._errors import InputError, listing
from robustboot._formula.column_summary import ColumnSummary
from robustboot._formula.model_matrix import Design
from robustboot._formula.parse import Formula, parse

_TILDE = re.compile(r"((?:`[^`]*`|[^~`])*)~(.*)", re.DOTALL)


def stored_formula(text: str, variables: tuple[str, ...], responses: bool) -> Formula:
    formula, sides = parse(text, variables), _TILDE.fullmatch(text)
    if responses or sides is None:
        return formula
    # A constant stands in for the responses, which "." must still leave out.
    left = parse(f"{sides[1]} ~ 1", variables).variables
    if all(term == "1" for term in formula.parsed.rhs) and not formula.has_offset:
        raise InputError(f"{text!r} has no predictor, so its estimate is its prediction")
    return parse(f"1 ~ {sides[2]}", variables, left)


def check_harmless(formula: Formula) -> None:
    """Refuse all but columns, constants and known transforms.

    Quotes within strings are refused too: formulaic pastes a transform's text into code.
    """
    factors = [factor for side in formula.sides for term in side for factor in term.factors]
    sources = [factor.expr for factor in factors if factor.eval_method.value == "python"]
    part = formula.non_rowwise_term or next(filter(_hides_quotes, sources), None)
    if part is not None:
        raise InputError(
            f"the cube's formula holds {part!r}, which would be run as Python; "
            "if you trust where the cube came from, pass trust=True"
        )


def _hides_quotes(source: str) -> bool:
    aliases: dict[str, str] = {}
    nodes = ast.walk(ast.parse(sanitize_variable_names(source, {}, aliases), mode="eval"))
    texts = [node.value for node in nodes if isinstance(node, ast.Constant)]
    return any(
        isinstance(text, bytes) or (isinstance(text, str) and re.search(r"""["'`\\]""", text))
        for text in (*texts, *aliases.values())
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
    known = {name: frozenset(each) for name, each in levels.items()}
    state = {key: _arrays(each) for key, each in stored["state"].items()}
    summary = replace(summary, present=known, orders=levels)
    design = Design.from_rows(formula, summary, table, state)
    if list(design.predictors) != list(stored["predictors"]):
        raise InputError(
            f"these rows give the columns {listing(design.predictors)}, "
            f"and the fit had {listing(stored['predictors'])}"
        )
    return design


def _arrays(state: Any) -> Any:
    """Undo what JSON did to a transform's state."""
    if isinstance(state, dict):
        return {int(k) if k.isdigit() else k: _arrays(value) for k, value in state.items()}
    return np.array(state) if isinstance(state, list) else state
