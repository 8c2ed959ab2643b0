"""Functions of the parameters that are written as text, such as ``"-x / (2 * I(x^2))"``."""

import ast
import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from robustboot._errors import InputError, listing, unknown

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_PLACE = "_parameter_"


def compile_expression(text: str, labels: Sequence[str]) -> Callable[[Any], Any]:
    """A name stands as it is printed, or in backticks. ``a = b`` means ``a - b``."""
    names = sorted(labels, key=len, reverse=True)
    bare = "|".join(rf"(?<![\w.]){re.escape(name)}(?![\w.\[])" for name in names)

    def placed(match: re.Match[str]) -> str:
        if (name := match[1] or match[0]) not in names:
            raise unknown("parameter", name, labels)
        return f" {_PLACE}{names.index(name)} "

    left, *right = re.split("==?", re.sub(f"`([^`]+)`|{bare}", placed, text), maxsplit=1)
    source = f"({left}) - ({right[0]})" if right else left
    try:
        tree = ast.parse(source.replace("^", "**").strip(), mode="eval").body
    except SyntaxError:
        raise unknown("parameter", text, labels) from None
    return lambda parameters: _value(tree, lambda i: parameters[names[i]], text, labels)


def _value(node: ast.expr, parameter: Callable[[int], Any], text: str, labels: Any) -> Any:
    def of(*nodes: ast.expr) -> list[Any]:
        return [_value(each, parameter, text, labels) for each in nodes]

    match node:
        case ast.Constant(value=int() | float() as number):
            return np.float64(number)
        case ast.Name(id=name) if name.startswith(_PLACE):
            return parameter(int(name.removeprefix(_PLACE)))
        case ast.Name(id=name):
            raise unknown("parameter", name, labels)
        case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](*of(left, right))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            return _OPERATORS[type(sign)](*of(operand))
        case ast.Call(ast.Name(id=name), [argument], []) if name in _FUNCTIONS:
            return _FUNCTIONS[name](*of(argument))
    raise InputError(
        f"{unknown('parameter', text, labels)}. An expression may use numbers, + - * / ^ and "
        f"{listing(_FUNCTIONS)}"
    )
