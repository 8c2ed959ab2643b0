"""The algebra of terms, such as ``a * b - a``. It is formulaic's, done on stand-ins for names."""

import ast
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import Any

import formulaic
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Factor, Term

from robustboot._errors import unknown
from robustboot._formula.expressions import expression
from robustboot._formula.syntax import read
from robustboot._formula.tokens import NUMBER, WORD, pieces

_STAND_IN = re.compile(r"_term_(\d+)_")
_PRODUCTS = ("^", "**", "*", ":")


class Algebra:
    """In the terms that it gives, each factor is looked up by its label."""

    def __init__(self, available: tuple[str, ...]) -> None:
        self._available = available
        self._numbers: dict[str, int] = {}
        self.sources: dict[str, str | None] = {}
        """By label, the code of each operand that was met, or None if it is just a name."""

    def encode(self, text: str, join_words: bool) -> str:
        """With a stand-in for each name and expression, which ``sources`` then lists.

        Only with ``join_words`` do words in a row name a column that is not available.
        """
        encoded = []
        for piece in _joined(pieces(text)) if join_words else pieces(text):
            if piece.startswith("`") and len(piece) > 1:
                piece = self._stand_in(piece[1:-1])
            elif WORD.fullmatch(piece):
                piece = piece if NUMBER.fullmatch(piece) else self._stand_in(piece)
            elif WORD.match(piece) or (piece.startswith("{") and piece.endswith("}")):
                source = piece[1:-1] if piece.startswith("{") else piece
                piece = self._stand_in(ast.unparse(read(source, self._available)), source)
            encoded.append(piece)
        return "".join(encoded)

    def columns(self, labels: Iterable[str] | None = None) -> set[str]:
        """Those that these operands read, or else all operands. Each must be available."""
        found, known = set[str](), set(self._available)
        for label in self.sources if labels is None else labels:
            if (code := self.sources[label]) is None and label not in known:
                raise unknown("column", label, self._available)
            found |= {label} if code is None else expression(code, self._available).columns
        return found

    def decode(self, text: str) -> str:
        labels = list(self._numbers)
        return _STAND_IN.sub(lambda match: labels[int(match[1])], text)

    def expand(self, encoded: str, dot: Sequence[str]) -> tuple[list[Any], list[Any]] | None:
        """The terms of the left side and of the right side, if each is one sum of terms."""
        parsed: Any = formulaic.Formula(encoded, _context=self._context(dot))
        sides = parsed.lhs, parsed.rhs
        if not all(isinstance(side, formulaic.SimpleFormula) and len(side) for side in sides):
            return None
        labels = list(self._numbers)
        left, right = ([_labelled(term, labels) for term in side] for side in sides)
        return left, right

    def cautions(self, encoded: str, dot: Sequence[str]) -> Iterator[str]:
        """Where an operator does nothing, the user has probably taken it for arithmetic."""
        context, has_dot = self._context(dot), "." in pieces(encoded)
        nodes: list[Any] = [DefaultFormulaParser().get_ast(encoded, context=context)]
        for node in (each for each in nodes if isinstance(each, ASTNode)):
            nodes += node.args
            if (symbol := node.operator.symbol) not in ("-", *_PRODUCTS):
                continue
            *before, after = (list(each.to_terms(context=context)) for each in node.args)
            left = set(before[0] if before else ())
            if symbol == "-" and not left & set(after) and after != ["1"]:
                names = [self.decode(str(term)) for term in after]
                if not (has_dot and set(names) <= set(self._available)):  # as a column of by
                    yield _removes_nothing(" + ".join(names))
            elif symbol != "-" and after != ["1"] and set(node.to_terms(context=context)) == left:
                yield _adds_nothing(self.decode(str((after if symbol in "*:" else [*left])[0])))

    def _stand_in(self, label: str, source: str | None = None) -> str:
        self.sources.setdefault(label, source)
        return f" _term_{self._numbers.setdefault(label, len(self._numbers))}_ "

    def _context(self, dot: Sequence[str]) -> dict[str, Any]:
        return {
            "__formulaic_variables_available__": [self._stand_in(name).strip() for name in dot],
            "__formulaic_variables_used_lhs__": [],
        }


def _joined(found: list[str]) -> Iterator[str]:
    for are_words, run in groupby(found, lambda piece: bool(WORD.fullmatch(piece)) or piece == " "):
        text = "".join(same := list(run)).strip()
        yield from [f"`{text}`"] if are_words and " " in text else same


def _labelled(term: Any, labels: list[str]) -> Any:
    return Term(
        Factor(labels[int(match[1])], eval_method="lookup")
        if (match := _STAND_IN.fullmatch(factor.expr))
        else factor
        for factor in term.factors
    )


def _removes_nothing(term: str) -> str:
    return (
        f"'- {term}' does nothing, since no such term stands before it; "
        f"for a difference, write I(a - {term})"
    )


def _adds_nothing(term: str) -> str:
    return (
        f"the formula has no power of {term}, since a term times itself is that term; "
        f"for the square, write I({term}^2)"
    )
