"""The left side of a formula. It is arithmetic, where the right side is an algebra of terms."""

from robustboot._errors import InputError
from robustboot._formula.tokens import COMPARISONS, inside, pieces, split

_OPERATORS = {*"+-*/^%&|!", "**", "%in%", "%%", "%/%", *COMPARISONS}
_ALGEBRA = {".", ":"}


def as_terms(left: str, several: bool) -> str:
    """With its arithmetic in braces. If there may be ``several`` responses, ``+`` parts them."""
    if not several and inside(left, "cbind(") is not None:
        raise InputError(
            f"{left.strip()} gives several responses, and this model takes one; "
            "rb.MultivariateRegression takes more"
        )
    return "+".join(f"{{{y}}}" if _is_arithmetic(y) else y for y in _responses(left, several))


def has_arithmetic(formula: str, several: bool) -> bool:
    """Whether the left side has an operator that version 1 of formulas applied to terms."""
    return any(map(_is_arithmetic, _responses(split(formula, "~")[0], several)))


def _responses(left: str, several: bool) -> list[str]:
    if not several or "." in pieces(left):
        return [left]
    if (listed := inside(left, "cbind(")) is not None:
        return split(listed, ",")
    if len(parts := split(left, "+")) > 1:
        return [response for part in parts for response in _responses(part, several)]
    inner = inside(left, "(")
    return [left] if inner is None else _responses(inner, several)


def _is_arithmetic(response: str) -> bool:
    found = set(pieces(response))
    return bool(found & _OPERATORS) and not found & _ALGEBRA
