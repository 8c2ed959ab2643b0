"""The code inside a formula: which columns it reads, and whether it works row by row."""

import ast
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from robustboot._errors import InputError, unknown
from robustboot._formula.functions import FACTORS, ROW_WISE, VALUES, check_function
from robustboot._formula.stateful_transforms import PROGRAMS
from robustboot._formula.syntax import is_python, read
from robustboot._formula.time_units import UNITS

_ROW_WISE_NUMPY = {"clip", "round", "where"}
_CHOICES = ("ifelse", "np.where")
_CONSTANTS = {"np.pi", "np.e", "np.inf"}
_CONTRASTS = {"Treatment", "Sum", "Helmert", "Diff", "Poly"} | {
    f"contr.{name}" for name in ("treatment", "SAS", "sum", "helmert", "diff", "poly")
}


@dataclass(frozen=True)
class StatefulCall:
    """A transform such as ``scale(x)``, which needs statistics of all rows."""

    key: str
    """Its text, under which its state is kept."""
    function: str
    argument: str
    """The expression that it transforms."""
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    @property
    def width(self) -> int:
        """How many columns it gives, at least."""
        if self.function in ("center", "scale", "standardize"):
            return 1
        size = self.kwargs.get("degree" if self.function == "poly" else "df", (*self.args, 1)[0])
        spare = self.function in ("cr", "cs", "cc")
        return max(1, size - spare) if isinstance(size, int) else 1


class Expression:
    """Only what is known to be safe counts as row-wise; the rest is a ``non_rowwise_term``."""

    def __init__(self, source: str, available: tuple[str, ...]) -> None:
        self._available = available
        self.root = read(source, available)
        self.label = ast.unparse(self.root)
        self.is_python = is_python(source, available)
        self.is_offset = function_of(self.root) == "offset"
        self.lookups: dict[ast.AST, str] = {}
        """The nodes that stand for a column, with its name."""
        self.subjects: dict[ast.expr, str] = {}
        """The nodes whose values are the levels of a factor, with their column or else label."""
        self.factors: set[str] = set()
        self.stateful: list[StatefulCall] = []
        self.non_rowwise_term: ast.expr | None = None
        self._find_columns()
        self._find_factors()
        self._check(self.root, nested=False)

    @property
    def columns(self) -> set[str]:
        return set(self.lookups.values())

    @property
    def quantities(self) -> set[str]:
        return self.columns - self.factors

    @property
    def in_units(self) -> dict[ast.AST, str]:
        """The calls such as ``days(time)``, with their column."""
        return {
            call: self.lookups[call.args[0]]
            for call in ast.walk(self.root)
            if isinstance(call, ast.Call) and function_of(call) in UNITS and not call.keywords
            if len(call.args) == 1 and call.args[0] in self.lookups
        }

    @property
    def without_unit(self) -> set[str]:
        """The quantities that it also reads outside such calls."""
        return self.quantities & {
            *(Counter(self.lookups.values()) - Counter(self.in_units.values()))
        }

    @property
    def calls(self) -> list[str]:
        return [ast.unparse(node) for node in ast.walk(self.root) if isinstance(node, ast.Call)]

    @property
    def made_factors(self) -> dict[str, ast.expr]:
        """The subjects that are no column, such as the ``x > 0`` of ``C(x > 0)``."""
        return {key: node for node, key in self.subjects.items() if node not in self.lookups}

    @property
    def factor(self) -> str | None:
        """If the whole is a factor, the key of its levels."""
        node = self.root
        while isinstance(node, ast.Call) and function_of(node) in FACTORS and node.args:
            node = node.args[0]
        is_wrapped = node is not self.root
        return self.subjects.get(node) or (self.lookups.get(node) if is_wrapped else None)

    def _find_columns(self) -> None:
        nodes = list(ast.walk(self.root))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        local = {node.arg for node in nodes if isinstance(node, ast.arg)} | {
            node.id for node in nodes if isinstance(node, ast.Name) and type(node.ctx) is ast.Store
        }
        for node in nodes:
            if function_of(node) == "offset" and node is not self.root:
                raise misplaced_offset(self.label)
            if (name := _name(node)) is None or name in local:
                continue
            if node in called:
                check_function(name)
            elif name in self._available:
                self.lookups[node] = name
            elif name == "NA":
                raise InputError(f"{self.label} would give missing values; put them in the data")
            elif name not in VALUES or not isinstance(node, ast.Name):
                raise unknown("column", name, self._available)

    def _find_factors(self) -> None:
        if _gives_labels(self.root):
            self.subjects[self.root] = self.label
        for call in (node for node in ast.walk(self.root) if isinstance(node, ast.Call)):
            if function_of(call) == "cut":
                self.subjects[call] = ast.unparse(call)
            if function_of(call) not in FACTORS or not call.args:
                continue
            subject = call.args[0]
            if subject in self.lookups:
                self.factors.add(self.lookups[subject])
            has_levels = function_of(call) == "C" and "levels" in _keywords(call)
            if not has_levels and function_of(subject) not in FACTORS:
                self.subjects[subject] = self.lookups.get(subject) or ast.unparse(subject)

    def _check(self, node: ast.expr, nested: bool) -> None:
        """``nested`` is true where there may be no stateful transform: in one, or in a factor."""
        if node in self.lookups or ast.unparse(node) in _CONSTANTS:
            return
        nested |= node in self.subjects
        operands: list[ast.expr] = []
        match node:
            case ast.Constant(value=int() | float()):
                pass
            case ast.UnaryOp():
                operands = [node.operand]
            case ast.BinOp() if not isinstance(node.op, ast.MatMult):
                operands = [node.left, node.right]
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[choices]):
                operands = [node.left]
                if not self._is_constant(choices):
                    self.non_rowwise_term = node
            case ast.Compare():
                operands = [side for side in (node.left, *node.comparators) if not _is_text(side)]
            case ast.Call() if _is_row_wise(node):
                operands = [*node.args, *_keywords(node).values()]
                if function_of(node) in _CHOICES:
                    operands = [operand for operand in operands if not _is_text(operand)]
            case ast.Call(args=[subject, *_]) if self._is_row_wise_factor(node):
                operands = [subject]
            case ast.Call(func=ast.Name(id=name), args=[subject, *rest]) if (
                name in PROGRAMS
                and not nested
                and all(map(_is_literal, [*rest, *_keywords(node).values()]))
            ):
                args = tuple(map(ast.literal_eval, rest))
                kwargs = {key: ast.literal_eval(each) for key, each in _keywords(node).items()}
                key, argument = ast.unparse(node), ast.unparse(subject)
                self.stateful.append(StatefulCall(key, name, argument, args, kwargs))
                operands, nested = [subject], True
            case _:
                self.non_rowwise_term = node
        for operand in operands:
            self._check(operand, nested)

    def _is_row_wise_factor(self, call: ast.Call) -> bool:
        options = [*call.args[1:], *_keywords(call).values()]
        if function_of(call) == "cut":  # a count of intervals needs the range of all rows
            breaks = _keywords(call).get("breaks", (*options, None)[0])
            return isinstance(breaks, ast.List | ast.Tuple) and all(map(self._is_constant, options))
        return function_of(call) in FACTORS and all(
            self._is_constant(option) or _is_contrast(option) for option in options
        )

    def _is_constant(self, node: ast.expr) -> bool:
        if isinstance(node, ast.List | ast.Tuple):
            return all(map(self._is_constant, node.elts))
        return _is_literal(node) or ast.unparse(node).removeprefix("-") in _CONSTANTS


@lru_cache(maxsize=4096)
def expression(source: str, available: tuple[str, ...]) -> Expression:
    return Expression(source, available)


def misplaced_offset(term: str) -> InputError:
    return InputError(
        f"{term} has an offset inside it; add offset(...) to the right side, as a term of its own"
    )


def function_of(node: ast.AST) -> str:
    """The text of the function that ``node`` calls, if it is a call."""
    return ast.unparse(node.func) if isinstance(node, ast.Call) else ""


def _name(node: ast.AST) -> str | None:
    """The name that ``node`` looks up, which need not exist."""
    match node:
        case ast.Name(id=name):
            return name.strip("`")
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return None


def _keywords(call: ast.Call) -> dict[str, ast.expr]:
    return {str(keyword.arg): keyword.value for keyword in call.keywords}


def _gives_labels(node: ast.expr) -> bool:
    if isinstance(node, ast.Call) and function_of(node) in (*_CHOICES, "I"):
        branches = node.args if function_of(node) == "I" else node.args[1:]
        return any(map(_gives_labels, [*branches, *_keywords(node).values()]))
    return _is_text(node)


def _is_row_wise(call: ast.Call) -> bool:
    match call:
        case ast.Call(func=ast.Name(id=name)):
            return name in ROW_WISE and all(keyword.arg for keyword in call.keywords)
        case ast.Call(func=ast.Attribute(value=ast.Name(id="np"), attr=name), keywords=[]):
            function = getattr(np, name, None)
            elementwise = isinstance(function, np.ufunc) and function.signature is None
            return elementwise or name in _ROW_WISE_NUMPY
    return False


def _is_text(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_literal(node: ast.expr) -> bool:
    try:
        ast.literal_eval(node)
    except (ValueError, TypeError):
        return False
    return True


def _is_contrast(node: ast.expr) -> bool:
    if not isinstance(node, ast.Call):
        return ast.unparse(node) in _CONTRASTS
    options = [*node.args, *_keywords(node).values()]
    return function_of(node) in _CONTRASTS and all(map(_is_literal, options))
