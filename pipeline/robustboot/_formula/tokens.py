"""Cutting the text of a formula into pieces, with no regard to any data."""

import re
from collections.abc import Iterable

WORD = re.compile(r"[\w.]+")
NUMBER = re.compile(r"[\d.]+")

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
    depth = 0
    return all((depth := depth + _DEPTH.get(token, 0)) >= 0 for token in sequence) and not depth
