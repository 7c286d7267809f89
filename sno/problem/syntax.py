"""A formula's text as a syntax tree. Python's parser only reads it; nothing is compiled or run."""

import ast
import keyword
import re
import warnings

from sno import limits
from sno.errors import SnoError

_TYPOGRAPHY = str.maketrans({"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"})
_KEYWORD_MARK = "__keyword"
_ALONG_MARK = "__along"


class Name(ast.Name):
    """`id` is as the user spelled it, and `plain` its normal form, in which a micro sign is a mu."""

    plain: str


class Along(ast.Attribute):
    """`(value)_attr`."""


def tree_of(text: object, key: str) -> ast.expr:
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise SnoError(f"{key}: expected a number or a formula, got {text!r}.")
    source = " ".join(str(text).translate(_TYPOGRAPHY).split())
    limits.check(len(source), limits.EXPRESSION_LENGTH, f"{key}: the formula's length", "Shorten it.")
    # `lambda` is a good name for a parameter.
    marked = re.sub(r"\w+", lambda word: word[0] + _KEYWORD_MARK * keyword.iskeyword(word[0]), source)
    marked = re.sub(r"\)_(?=\w)", f").{_ALONG_MARK}", re.sub(r"_\{(\w+)\}", r"_\1", marked))
    try:
        if "#" in source:
            raise SyntaxError
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(marked, mode="eval").body
    except (RecursionError, MemoryError):
        raise SnoError(f"{key}: the formula is nested too deeply. Simplify it.") from None
    except (SyntaxError, ValueError):
        advice = (
            "Write derivatives as in y_xx."
            if "'" in source
            else "Check the brackets, and write products with *, as in 2*x."
        )
        raise SnoError(f"{key}: cannot read '{source}'. {advice}") from None
    encoded = marked.encode()
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            spelled = encoded[node.col_offset : node.end_col_offset].decode()
            node.__class__ = Name
            vars(node).update(
                plain=node.id.removesuffix(_KEYWORD_MARK), id=spelled.removesuffix(_KEYWORD_MARK)
            )
        elif isinstance(node, ast.Attribute) and node.attr.startswith(_ALONG_MARK):
            spelled = encoded[node.col_offset : node.end_col_offset].decode()
            node.__class__, node.attr = Along, spelled.rpartition(_ALONG_MARK)[2]
    return tree


class _Spelled(ast.NodeTransformer):
    def visit_Along(self, node: Along) -> ast.expr:
        return ast.Name(f"({ast.unparse(self.visit(node.value))})_{node.attr}")


def quoted(node: ast.expr) -> str:
    """A part of a formula, for an error message. The tree is spent afterwards."""
    return f"'{ast.unparse(_Spelled().visit(node))}'"


def words(text: object) -> list[str]:
    """The names in a text, whether or not it is a formula."""
    return re.findall(r"(?<![\w.])[^\W\d]\w*", str(text).translate(_TYPOGRAPHY))
