"""Computing the expressions of a formula on some rows. formulaic then codes and multiplies them.

Each operator and call goes through a method of ``Scope``, where a flag counts as 0 or 1, and a
comparison with NaN has no answer.
"""

import ast
import copy
import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from robustboot._data.tables import Table, decoded, kind_of, plain
from robustboot._errors import InputError, listing
from robustboot._formula.expressions import Expression
from robustboot._formula.functions import FUNCTIONS, truth, unknown_where
from robustboot._formula.parse import Formula
from robustboot._formula.syntax import PARSER_LOCK
from robustboot._formula.time_units import frame_columns, in_unit

Levels = Mapping[str, list[Any]]

_SCOPE = "__scope__"
_LOGIC = {"BitAnd": operator.and_, "BitOr": operator.or_}
_ARITHMETIC: dict[str, Any] = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "USub": operator.neg,
}
"""A product of flags needs no help, and stays a flag."""
_COMPARISONS: dict[str, Any] = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
    "In": lambda values, choices: pd.Series(values).isin(np.atleast_1d(choices).tolist()),
    "NotIn": lambda values, choices: ~_COMPARISONS["In"](values, choices),
}


def frame_of(formula: Formula, levels: Levels, rows: Table) -> Any:
    """The columns that the formula reads, as pandas holds them."""
    columns = {}
    for name in formula.variables:
        column = rows[name]
        if name in levels and not formula.is_quantity(name, kind_of(column)):
            values = decoded(column.unique())
            position = {level: i for i, level in enumerate(levels[name])}
            codes = np.array([position[plain(value)] for value in values.to_pylist()])
            found = pc.index_in(decoded(column), values).to_numpy()
            columns[name] = pd.Categorical.from_codes(codes[found], levels[name])
        elif kind_of(column) == "dates":
            columns |= frame_columns(name, column)
        else:
            columns[name] = without_integers(column.to_numpy())
    return pd.DataFrame(columns, copy=False)


def without_integers(values: Any) -> Any:
    """Whole numbers would overflow silently in a power or a product."""
    return values.astype(float) if values.dtype.kind == "i" else values


@contextmanager
def evaluating(what: str) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # what is not finite is reported with its row
            yield
    except Exception as error:  # the user's code may raise anything
        raise InputError(f"cannot evaluate {what}: {' '.join(str(error).split())}") from None


class Scope:
    """Some rows, with the ``levels`` of all rows. A transform that lacks its ``state`` adds it."""

    def __init__(self, frame: Any, levels: Levels, state: dict[str, Any]) -> None:
        self._frame, self._levels, self._state = frame, levels, state
        self._label = ""
        self.counted_flags: dict[str, None] = {}
        """The expressions in which flags were taken as numbers, where NumPy would not have."""

    def values(self, formula: Formula) -> dict[str, Any]:
        """Of each expression, by its label."""
        found = {}
        for label, each in formula.expressions.items():
            values = self.value(each, each.root)
            found[label] = self.factor(label, values) if each.root in each.subjects else values
        return found

    def value(self, expression: Expression, node: ast.expr) -> Any:
        """Of one node. Where that is the subject of a factor, its values are not yet coded."""
        self._label = expression.label
        with evaluating(expression.label):
            values = eval(_compiled(expression, node), {**FUNCTIONS, _SCOPE: self})
            values = pd.Series(values) if node in expression.subjects else values
        # A NaN among numbers shows in the matrix, but a missing label would be the reference.
        is_plain = node not in expression.subjects and getattr(values, "dtype", None) == np.float64
        if isinstance(values, pd.Series) and not is_plain and values.hasnans:
            self._refuse_missing(expression, node, values)
        return values

    def _refuse_missing(self, expression: Expression, node: ast.expr, values: Any) -> None:
        row = self._frame.iloc[[int(np.argmax(values.isna()))]]
        shown = ", ".join(f"{k}={row[k].tolist()[0]!r}" for k in sorted(expression.columns))
        raise InputError(
            f"{ast.unparse(node)} has no value in the row with {shown}; drop it or change the term"
        )

    def column(self, name: str) -> Any:
        return self._frame[name]

    def time(self, name: str, unit: str) -> Any:
        return in_unit(self._frame, name, unit)

    def factor(self, key: str, values: Any) -> Any:
        values = pd.Series(values)
        if key not in self._levels:  # the levels are still being collected
            return values.astype("category")
        levels = self._levels[key]
        if values.dtype.kind == "f":
            levels = list(map(float, levels))
        codes = pd.Index(levels).get_indexer(values)
        if len(unseen := values[codes < 0].unique().tolist()):
            raise InputError(
                f"{key} gives {listing(unseen)}, which the fit has not seen; "
                f"its levels are {listing(levels)}"
            )
        return pd.Series(pd.Categorical.from_codes(codes, levels))

    def arithmetic(self, name: str, *operands: Any) -> Any:
        if name == "Pow" and all(map(_is_flag, operands)):
            raise InputError("it raises a flag to a flag; for the exclusive or, write a != b")
        return _ARITHMETIC[name](*self._counted(operands))

    def caret(self, _: str, left: Any, right: Any) -> Any:
        return left ^ right if _is_flag(left) and _is_flag(right) else left**right

    def logic(self, name: str, *operands: Any) -> Any:
        return _LOGIC.get(name, operator.invert)(*map(truth, operands))

    def compare(self, name: str, left: Any, right: Any) -> Any:
        if len(_kinds(left) | _kinds(right)) > 1:  # they would silently never be equal
            raise InputError("it compares numbers with text; put quotes around labels only")
        sides = (left,) if name.endswith("In") else (left, right)
        is_unknown = sum(np.asarray(pd.isna(side)) for side in sides if np.ndim(side)) > 0
        return unknown_where(_COMPARISONS[name](left, right), is_unknown)

    def call(self, function: Any, key: str, /, *args: Any, **kwargs: Any) -> Any:
        if getattr(function, "__is_stateful_transform__", False):
            kwargs["_state"] = self._state.setdefault(key, {})
        elif isinstance(function, np.ufunc):
            if len(args) > function.nin:  # NumPy would write its result into the next one
                raise InputError(f"{function.__name__} takes {function.nin} of these arguments")
            gives_flags = any(signature.endswith("?") for signature in function.types)
            if function is np.add or not gives_flags:
                args = self._counted(args)
        return function(*args, **kwargs)

    def _counted(self, operands: tuple[Any, ...]) -> tuple[Any, ...]:
        """Beside a number, NumPy takes a flag for one unasked."""
        if not all(map(_is_flag, operands)) or not any(map(np.ndim, operands)):
            return operands
        self.counted_flags[self._label] = None
        return tuple(operand * 1 for operand in operands)


def _kinds(values: Any) -> set[bool]:
    """Whether they are text, for each kind that occurs."""
    if isinstance(values, pd.Series | np.ndarray):
        values = pd.Series(values[:1] if np.ndim(values) == 1 else []).dropna().tolist()
    listed = values if isinstance(values, list | tuple) else [values]
    return {isinstance(value, str) for value in listed if value is not None}


def _is_flag(values: Any) -> bool:
    return isinstance(values, bool) or getattr(getattr(values, "dtype", None), "kind", "") == "b"


@lru_cache(maxsize=4096)
def _compiled(expression: Expression, node: ast.expr) -> CodeType:
    tree = ast.fix_missing_locations(ast.Expression(_routed(expression, node)))
    with PARSER_LOCK:
        return compile(tree, "<formula>", "eval")


def _routed(expression: Expression, node: Any) -> Any:
    """A copy of the tree, in which columns, operators and calls go through the scope."""
    if node in expression.lookups:
        return _method("column", expression.lookups[node])
    if isinstance(node, ast.Call) and (column := expression.in_units.get(node)):
        return _method("time", column, ast.Constant(ast.unparse(node.func)))
    new = copy.copy(node)
    for field, value in ast.iter_fields(node):
        is_list = isinstance(value, list)
        children = [_routed_child(expression, each) for each in (value if is_list else [value])]
        setattr(new, field, children if is_list else children[0])
    match new:
        case ast.Call():
            key = ast.Constant(ast.unparse(node))
            return ast.Call(_of_scope("call"), [new.func, key, *new.args], new.keywords)
        case ast.BinOp(op=op):
            return _operation(expression, op, new.left, new.right) or new
        case ast.UnaryOp(op=op):
            return _operation(expression, op, new.operand) or new
        case ast.Compare(ops=[op]):
            return _operation(expression, op, new.left, *new.comparators) or new
    return new


def _routed_child(expression: Expression, child: Any) -> Any:
    if not isinstance(child, ast.AST):
        return child
    routed = _routed(expression, child)
    if isinstance(child, ast.expr) and child in expression.subjects:
        return _method("factor", expression.subjects[child], routed)
    return routed


def _operation(expression: Expression, op: ast.AST, *operands: ast.expr) -> ast.expr | None:
    name = type(op).__name__
    if name in _ARITHMETIC:
        return _method("arithmetic", name, *operands)
    if expression.is_python:
        return None
    if name in _COMPARISONS:
        return _method("compare", name, *operands)
    if name in (*_LOGIC, "Not", "Invert"):
        return _method("logic", name, *operands)
    return _method("caret", name, *operands) if name == "BitXor" else None


def _method(name: str, text: str, *args: ast.expr) -> ast.expr:
    return ast.Call(_of_scope(name), [ast.Constant(text), *args], [])


def _of_scope(name: str) -> ast.expr:
    return ast.Attribute(ast.Name(_SCOPE, ast.Load()), name, ast.Load())
