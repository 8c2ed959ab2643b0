"""Cutting the text of a formula into pieces, with no regard to any data."""

import re
from collections.abc import Iterable
from itertools import accumulate

WORD = re.compile(r"[\w.]+")
NUMBER = re.compile(r"[\d.]+")
COMPARISONS = {"<", ">", "<=", ">=", "==", "!="}

_TOKEN = re.compile(
    r"""`[^`]*` | "(?:\\.|[^"\\])*" | '(?:\\.|[^'\\])*'
    | [\d.]+[eE][+-]\d+ | [\w.]+ | %(?:in|/)?% | \*\* | [<>=!]= | \s+ | .""",
    re.VERBOSE | re.DOTALL,
)
_DEPTH = {"(": 1, "[": 1, "{": 1, ")": -1, "]": -1, "}": -1}


def tokens(text: str) -> list[str]:
    """Joined again, they give the text."""
    return _TOKEN.findall(text)


def pieces(text: str) -> list[str]:
    """The tokens, except that a call such as ``log(x + 1)``, or code in braces, is one piece."""
    found: list[str] = []
    depth = 0
    for token in tokens(text):
        if depth or (token in ("(", "[") and found and _can_be_called(found[-1])):
            found[-1] += token
            depth += _DEPTH.get(token, 0)
        else:
            found.append(token)
            depth = int(token == "{")
    return found


def _can_be_called(piece: str) -> bool:
    return bool(WORD.match(piece)) and not NUMBER.fullmatch(piece)


def with_comparisons_in_braces(text: str) -> str:
    """``(x > 0)`` is no sum of terms, so R takes it for one flag."""
    done, rest = "", pieces(text)
    while "(" in rest:
        first = rest.index("(")
        depths = accumulate((piece == "(") - (piece == ")") for piece in rest[first:])
        if (last := next((i for i, depth in enumerate(depths, first) if not depth), None)) is None:
            break
        inner = "".join(rest[first + 1 : last])
        is_flag = any(len(split(inner, operator)) > 1 for operator in (*COMPARISONS, "&"))
        group = f"{{{inner}}}" if is_flag else f"({with_comparisons_in_braces(inner)})"
        done, rest = done + "".join(rest[:first]) + group, rest[last + 1 :]
    return done + "".join(rest)


def split(text: str, separator: str) -> list[str]:
    """Cut at each ``separator`` that is outside all brackets and quotes."""
    parts, depth = [""], 0
    for token in tokens(text):
        depth += _DEPTH.get(token, 0)
        if token == separator and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def inside(text: str, opening: str) -> str | None:
    """What stands between ``opening``, such as ``"cbind("``, and its bracket, if that is all."""
    text = text.strip()
    if not (text.startswith(opening) and text.endswith(")")):
        return None
    inner = text[len(opening) : -1]
    return inner if _is_balanced(tokens(inner)) else None


def _is_balanced(sequence: Iterable[str]) -> bool:
    depths = list(accumulate((_DEPTH.get(token, 0) for token in sequence), initial=0))
    return min(depths) == depths[-1] == 0
