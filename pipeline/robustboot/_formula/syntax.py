"""Reading the code within a formula, which may be spelled as in Python or as in R.

In the tree that results, a name is as it was typed, with its backticks or dots. So ``ast.unparse``
gives the label of any part.
"""

import ast
import keyword
import threading
from collections.abc import Collection
from functools import reduce
from itertools import pairwise

from robustboot._formula.tokens import tokens

PARSER_LOCK = threading.RLock()
"""In early 3.11, parsing and compiling Python are not thread-safe."""

_OPERATORS = {"&": " and ", "|": " or ", "!": " not ", "%in%": " in "}
"""These words bind as loosely as R's operators do, so that ``x > 0 & z > 0`` needs no brackets."""
_REMAINDERS = {"%%": "%", "%/%": "//"}
_CONSTANTS = {"TRUE": "True", "FALSE": "False", "pi": "np.pi", "Inf": "np.inf"}
_DOTTED = {"as.factor", "as.ordered", "as.numeric", "as.double", "as.integer", "as.character"}
_DOTTED |= {"is.na", "Boundary.knots", "include.lowest"}
_GRAMMAR = {"True", "False", "None", "and", "or", "not", "if", "else", "in", "is", "for"}


def read(source: str, columns: Collection[str]) -> ast.expr:
    """Raise ``SyntaxError`` if it is neither Python nor R."""
    typed: dict[str, str] = {}
    words = [_stand_in(token, typed, columns) for token in tokens(source.strip())]
    if is_python(source, columns):
        root = _parse(words)
    else:
        root = _Logic().visit(_parse_powers(_operators(words)))
    names = {stand_in: name for name, stand_in in typed.items()}
    for node in ast.walk(root):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
        elif isinstance(node, ast.keyword) and node.arg in names:
            node.arg = names[node.arg].replace(".", "_")
    tree: ast.expr = _Arguments().visit(root)
    return tree


def is_python(source: str, columns: Collection[str]) -> bool:
    """Whether it holds what only Python has. Then ``^``, ``&`` and ``|`` are Python's too."""
    return any(
        token in ("for", "if") or token.endswith(".astype") or _is_lambda(token, columns)
        for token in tokens(source)
    )


def _is_lambda(token: str, columns: Collection[str]) -> bool:
    return token == "lambda" and token not in columns


def _stand_in(token: str, typed: dict[str, str], columns: Collection[str]) -> str:
    """Python's spelling of a constant, or an identifier for a name that Python cannot read."""
    is_reserved = keyword.iskeyword(token) and not (token in _GRAMMAR or _is_lambda(token, columns))
    if is_reserved or token in _DOTTED or (token.startswith("`") and len(token) > 1):
        return f" {typed.setdefault(token, f'_name_{len(typed)}_')} "
    return token if token in columns else _CONSTANTS.get(token, token)


def _operators(words: list[str]) -> list[str]:
    translated: list[str] = []
    for word in words:
        if word in _REMAINDERS and {"*", "/"} & set(translated):  # R would take these later
            raise SyntaxError(f"write {_REMAINDERS[word]} for {word}, with brackets around it")
        translated.append((_OPERATORS | _REMAINDERS).get(word, word))
    return translated


def _parse(words: list[str]) -> ast.expr:
    with PARSER_LOCK:
        return ast.parse("".join(words).strip().replace("\n", " "), mode="eval").body


def _parse_powers(words: list[str]) -> ast.expr:
    """``^`` becomes ``**``, unless both sides may be flags, for which it is the exclusive or."""
    root = _parse(words)
    carets = [n for n in ast.walk(root) if isinstance(n, ast.BinOp) and type(n.op) is ast.BitXor]
    sides = [side for node in carets for side in (node.left, node.right)]
    if all(isinstance(side, ast.Name | ast.Compare) for side in sides):
        return root
    return _parse(["**" if word == "^" else word for word in words])


class _Logic(ast.NodeTransformer):
    """Puts the operators that work row by row in place of ``and``, ``or`` and ``a < b < c``."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.expr:
        operator = ast.BitAnd() if isinstance(node.op, ast.And) else ast.BitOr()
        return self._joined([self.visit(each) for each in node.values], operator)

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        sides = pairwise(self.visit(each) for each in (node.left, *node.comparators))
        links = [ast.Compare(a, [op], [b]) for op, (a, b) in zip(node.ops, sides, strict=True)]
        return self._joined([*links], ast.BitAnd())

    @staticmethod
    def _joined(operands: list[ast.expr], operator: ast.operator) -> ast.expr:
        return reduce(lambda left, right: ast.BinOp(left, operator, right), operands)


class _Arguments(ast.NodeTransformer):
    """Translates R's vectors, its ``T`` and ``F``, and its names for the options of splines."""

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.func, ast.Name):
            return node
        if node.func.id == "c" and not node.keywords:
            return ast.List(node.args, ast.Load())
        for option in node.keywords:
            if isinstance(option.value, ast.Name) and option.value.id in ("T", "F"):
                option.value = ast.Constant(option.value.id == "T")
        if node.func.id in ("bs", "ns"):
            node.keywords = [new for old in node.keywords for new in self._spline_options(old)]
        return node

    @staticmethod
    def _spline_options(option: ast.keyword) -> list[ast.keyword]:
        match option.arg, option.value:
            case "Boundary_knots", ast.List(elts=[low, high]):
                return [ast.keyword("lower_bound", low), ast.keyword("upper_bound", high)]
            case "intercept", value:
                return [ast.keyword("include_intercept", value)]
            case "knots", ast.Constant(value=int() | float()) | ast.UnaryOp() as knot:
                return [ast.keyword("knots", ast.List([knot], ast.Load()))]
        return [option]
