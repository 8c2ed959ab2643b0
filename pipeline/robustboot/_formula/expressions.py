"""The Python inside a formula: which columns it reads, and whether it works row by row."""

import ast
import builtins
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.code import format_expr, sanitize_variable_names

from robustboot._errors import InputError, listing, unknown

MAX_LEVELS = 500


def check_levels(subject: str, count: int) -> None:
    if count > MAX_LEVELS:
        raise InputError(
            f"{subject} has over {MAX_LEVELS} distinct values, too many for a factor; "
            "if it is an ID, leave it out"
        )


def _factor(values: Any, *args: Any, **kwargs: Any) -> Any:
    check_levels("the argument of C()", pd.Series(values).nunique())
    if (levels := kwargs.get("levels")) is not None and (
        strangers := set(pd.Series(values).dropna().unique().tolist()) - set(levels)
    ):
        names = listing(sorted(strangers, key=str))
        raise InputError(f"the levels of C() lack {names}; list them, or remove those rows")
    return TRANSFORMS["C"](values, *args, **kwargs)


def _offset(values: Any) -> Any:
    if np.ndim(values) != 1 or pd.Series(values).dtype.kind not in "bif":
        raise InputError("an offset must be one column of numbers")
    return values


CONTEXT = {"C": _factor, "exp10": lambda x: np.power(10.0, x), "sqrt": np.sqrt, "offset": _offset}
"""In place of formulaic's transforms, or beside them. Its own ``exp10`` is the tenth power."""

STATEFUL = ("center", "scale", "standardize", "poly", "bs")

_ROW_WISE = {"I", "offset", "abs", "log", "log2", "log10", "exp", "exp2", "exp10", "sqrt"}
_ROW_WISE_NUMPY = {"clip", "round", "where"}
_CONSTANTS = {"np.pi", "np.e"}
_CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"} | {
    f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")
}


@dataclass(frozen=True)
class StatefulCall:
    """A transform such as ``scale(x)``, which needs statistics of all rows."""

    key: str
    """Under which formulaic keeps its state."""
    function: str
    argument: str
    """The expression that it transforms."""
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @property
    def width(self) -> int:
        """How many columns it gives, at least."""
        option = {"poly": "degree", "bs": "df"}.get(self.function)
        size = option and self.kwargs.get(option, next(iter(self.args), 1))
        return size if isinstance(size, int) and size > 0 else 1


class Expression:
    """Only what is known to be safe counts as row-wise; the rest is a ``non_rowwise_term``."""

    def __init__(self, source: str, available: tuple[str, ...]) -> None:
        self._available = available
        self._aliases: dict[str, str] = {}
        self.columns: set[str] = set()
        self.factors: set[str] = set()
        self.stateful: list[StatefulCall] = []
        self.non_rowwise_term: ast.expr | None = None
        root = ast.parse(sanitize_variable_names(source, {}, self._aliases), mode="eval").body
        self._find_columns(root)
        self.is_offset = _calls(root, "offset")
        if any(_calls(node, "offset") for node in ast.walk(root) if node is not root):
            raise misplaced_offset(source)
        if isinstance(root, ast.Call) and _calls(root, "C") and root.args:
            self._check_factor(root)
        else:
            self._check(root, nested=False)

    @property
    def quantities(self) -> set[str]:
        return self.columns - self.factors

    def _column(self, node: ast.AST) -> str | None:
        """The name that ``node`` looks up, which need not exist."""
        if isinstance(node, ast.Name):
            return self._aliases.get(node.id, node.id)
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                return name
        return None

    def _find_columns(self, root: ast.expr) -> None:
        nodes = list(ast.walk(root))
        functions = {id(node.func) for node in nodes if isinstance(node, ast.Call)}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        for node in nodes:
            if (name := self._column(node)) is None or name in local:
                continue
            if name in self._available:
                self.columns.add(name)
            elif not (name in TRANSFORMS or name in CONTEXT or hasattr(builtins, name)):
                if id(node) in functions:
                    raise unknown("function", name, [*CONTEXT, *TRANSFORMS])
                raise unknown("column", name, self._available)

    def _check_factor(self, call: ast.Call) -> None:
        subject, *options = [*call.args, *(keyword.value for keyword in call.keywords)]
        if (name := self._column(subject)) in self._available:
            self.factors.add(str(name))
        elif any(keyword.arg == "levels" for keyword in call.keywords):
            self._check(subject, nested=False)
        else:  # its levels cannot be told from those of the columns
            self.non_rowwise_term = call
        if not all(_is_literal(option) or _is_contrast(option) for option in options):
            self.non_rowwise_term = call

    def _check(self, node: ast.expr, nested: bool) -> None:
        """``nested`` is true inside a stateful transform, where there may be no second one."""
        if self._column(node) in self._available or ast.unparse(node) in _CONSTANTS:
            return
        operands: list[ast.expr] = []
        match node:
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp():
                operands = [node.operand]
            case ast.BinOp() if not isinstance(node.op, ast.MatMult):
                operands = [node.left, node.right]
            case ast.Compare():
                sides = [node.left, *node.comparators]
                operands = [side for side in sides if not isinstance(side, ast.Constant)]
            case ast.Call() if _is_row_wise(node):
                operands = node.args
            case ast.Call(func=ast.Name(id=name), args=[subject, *rest]) if (
                name in STATEFUL
                and not nested
                and all(map(_is_literal, [*rest, *(keyword.value for keyword in node.keywords)]))
            ):
                args = tuple(map(ast.literal_eval, rest))
                kwargs = {str(k.arg): ast.literal_eval(k.value) for k in node.keywords}
                argument = self._restore_names(subject)
                self.stateful.append(StatefulCall(format_expr(node), name, argument, args, kwargs))
                operands, nested = [subject], True
            case _:
                self.non_rowwise_term = node
        for operand in operands:
            self._check(operand, nested)

    def _restore_names(self, node: ast.expr) -> str:
        copy = ast.parse(ast.unparse(node), mode="eval")
        for each in ast.walk(copy):
            if isinstance(each, ast.Name) and each.id in self._aliases:
                each.id = f"`{self._aliases[each.id]}`"
        return ast.unparse(copy)


def misplaced_offset(term: str) -> InputError:
    return InputError(
        f"{term} has an offset inside it; add offset(...) to the right side, as a term of its own"
    )


def _calls(node: ast.AST, function: str) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) == function


def _is_row_wise(call: ast.Call) -> bool:
    match call:
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            return name in _ROW_WISE
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name), keywords=[]):
            function = getattr(np, name, None)
            elementwise = isinstance(function, np.ufunc) and function.signature is None
            return elementwise or name in _ROW_WISE_NUMPY
    return False


def _is_literal(node: ast.expr) -> bool:
    try:
        ast.literal_eval(node)
    except (ValueError, TypeError):
        return False
    return True


def _is_contrast(node: ast.expr) -> bool:
    if not isinstance(node, ast.Call):
        return ast.unparse(node) in _CONTRASTS
    options = [*node.args, *(keyword.value for keyword in node.keywords)]
    return ast.unparse(node.func) in _CONTRASTS and all(map(_is_literal, options))
