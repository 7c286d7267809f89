"""Users' formulas: parsed from a whitelisted syntax tree into SymPy, and evaluated on tensors.

The text is never run. SymPy objects are built node by node, and evaluation walks the tree.
"""

import ast
import functools
import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy
import torch
from torch import Tensor

from sno import limits
from sno.errors import SnoError, suggestion
from sno.problem.calculus import OPERATORS, Calculus, Value, Vector, check_size, scalar
from sno.problem.syntax import Along, Name, quoted, tree_of

Resolver = Callable[[str], sympy.Expr]

FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    **{name: getattr(sympy, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log")},
    **{name: getattr(sympy, name) for name in ("asin", "acos", "atan", "atan2", "sqrt", "sign", "erf")},
    "arcsin": sympy.asin,
    "arccos": sympy.acos,
    "arctan": sympy.atan,
    "ln": sympy.log,
    "log10": lambda x: sympy.log(x) / math.log(10),
    "sech": lambda x: 1 / sympy.cosh(x),
    "abs": sympy.Abs,
    "step": lambda x: (1 + sympy.sign(x)) / 2,
    "min": lambda x, y: sympy.Min(x, y, evaluate=False),
    "max": lambda x, y: sympy.Max(x, y, evaluate=False),
}
_TWO_ARGUMENTS = {"atan2", "min", "max"}
_OPERATORS = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv}
CONSTANTS = {"pi": math.pi, "π": math.pi, "e": math.e}
_ON_TENSORS: dict[Any, Callable[..., Tensor]] = {
    **{getattr(sympy, name): getattr(torch, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(sympy, name): getattr(torch, name) for name in ("asin", "acos", "atan", "atan2", "sign")},
    **{getattr(sympy, name): getattr(torch, name) for name in ("exp", "log", "erf")},
    sympy.cot: lambda x: 1 / x.tan(),
    sympy.Abs: torch.abs,
    sympy.Min: lambda *xs: functools.reduce(torch.minimum, xs),
    sympy.Max: lambda *xs: functools.reduce(torch.maximum, xs),
    # What differentiating and simplifying the functions above can produce.
    sympy.Heaviside: lambda x, *_: (1 + x.sign()) / 2,
    sympy.DiracDelta: lambda x, *_: torch.zeros_like(x),
    sympy.Derivative: lambda x, *_: torch.zeros_like(x),
    sympy.re: lambda x: x,
    sympy.im: torch.zeros_like,
    sympy.arg: lambda x: math.pi * (x < 0).to(x.dtype),
}


class UnknownName(SnoError):
    """Raised by a resolver, so that a built-in name can stand in."""


def symbol(name: str) -> sympy.Symbol:
    return sympy.Symbol(name, real=True)


def resolver(known: Mapping[str, sympy.Expr]) -> Resolver:
    """Looks names up in `known`, and suggests the nearest one for a name that is not there."""

    def resolve(name: str) -> sympy.Expr:
        if name not in known:
            raise UnknownName(f"unknown name '{name}'. {suggestion(name, [*known, 'pi'])}")
        return known[name]

    return resolve


def parse(text: object, resolve: Resolver, key: str, calculus: Calculus | None = None) -> sympy.Expr:
    """The expression in `text`. `key` names its place in error messages. Derivatives need a `calculus`."""
    tree = tree_of(text, key)
    try:
        return scalar(_Builder(resolve, calculus).build(tree, depth=0))
    except SnoError as error:
        raise SnoError(f"{key}: {error}") from None
    except (RecursionError, MemoryError):
        raise SnoError(f"{key}: the formula is nested too deeply. Simplify it.") from None
    except (ValueError, TypeError, ArithmeticError):
        raise SnoError(f"{key}: cannot read '{text}'. Check for a division by zero or overflow.") from None


def number(text: object, constants: Mapping[str, float], key: str) -> float:
    """A number, or a formula of `constants`."""
    if isinstance(text, float) and not math.isfinite(text):
        raise SnoError(f"{key}: {text} is not a finite number.")
    return float(parse(text, resolver({name: sympy.Float(v) for name, v in constants.items()}), key))


@dataclass(frozen=True)
class _Builder:
    resolve: Resolver
    calculus: Calculus | None

    def build(self, node: ast.expr, depth: int) -> Value:
        limits.check(depth, limits.EXPRESSION_DEPTH, "the formula's nesting", "Simplify it.")
        inner = functools.partial(self.build, depth=depth + 1)
        result: Value
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                result = sympy.Float(float(value))
            case Name():
                result = self._name(node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                result = inner(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(op=ast.Pow(), left=left, right=right):
                base, exponent = scalar(inner(left)), scalar(inner(right))
                natural = isinstance(left, Name) and left.id == "e" and base == sympy.Float(math.e)
                result = sympy.exp(exponent) if natural else _power(base, exponent)
            case ast.BinOp(op=kind, left=left, right=right) if type(kind) in _OPERATORS:
                # A long sum is a chain of left operands, which is not nesting.
                result = _OPERATORS[type(kind)](self.build(left, depth), inner(right))
            case ast.Call(func=Name() as function, args=arguments, keywords=[]):
                result = self._call(function, arguments, inner)
            case Along(value=operand, attr=suffix) if self.calculus:
                result = self.calculus.along(scalar(inner(operand)), suffix)
            case ast.List(elts=parts) if self.calculus:
                result = Vector([scalar(inner(part)) for part in parts])
            case _:
                raise SnoError(
                    f"{quoted(node)} is not allowed. "
                    "Use numbers, names, + - * / ^ and the elementary functions."
                )
        return result if isinstance(result, Vector) else _finite(check_size(result), node)

    def _name(self, node: Name) -> Value:
        try:
            return self.resolve(node.id)
        except UnknownName:
            if node.id in CONSTANTS:
                return sympy.Float(CONSTANTS[node.id])
            if node.plain != node.id:
                return self.resolve(node.plain)
            raise

    def _call(self, function: Name, nodes: list[ast.expr], build: Callable[[ast.expr], Value]) -> Value:
        name = function.id
        if name in FUNCTIONS:
            if len(nodes) != (count := 1 + (name in _TWO_ARGUMENTS)):
                raise SnoError(f"{name} takes {count} argument{'s' * (count - 1)}, not {len(nodes)}.")
            return FUNCTIONS[name](*(scalar(build(node)) for node in nodes))
        if self.calculus and name in OPERATORS:
            return self.calculus.apply(name, [build(node) for node in nodes])
        try:
            value = self.resolve(name)
        except UnknownName:
            known = [*FUNCTIONS, *(OPERATORS if self.calculus else ())]
            raise SnoError(f"unknown function '{name}'. {suggestion(name, known)}") from None
        if self.calculus and self.calculus.is_function(name, [build(node) for node in nodes]):
            return value
        raise SnoError(f"'{name}' takes no arguments here. For a product, write {name}*(...).")


def _power(base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
    if exponent.is_Number and float(exponent).is_integer() and abs(exponent) <= 64:
        exponent = sympy.Integer(int(exponent))
    return base**exponent


def _finite(result: sympy.Expr, node: ast.expr) -> sympy.Expr:
    """Folds constants into floats at once, which also keeps 9^9^9^9 from being worked out."""
    if result.is_number:
        if result.is_real and math.isfinite(value := float(result)):
            return sympy.Float(value)
    elif not result.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I):
        return result
    raise SnoError(f"{quoted(node)} is not a finite real number. Check for a division by zero or overflow.")


def evaluate(expression: sympy.Expr, values: Callable[[str], Tensor]) -> Tensor | float:
    """The expression with each symbol replaced by `values(name)`; a float where it has no symbols."""
    if expression.is_Symbol:
        return values(expression.name)
    if expression.is_number:
        return float(expression)
    operands = expression.args[:1] if expression.is_Derivative else expression.args
    arguments: list[Any] = [evaluate(operand, values) for operand in operands]
    if expression.is_Add:
        return functools.reduce(operator.add, arguments)
    if expression.is_Mul:
        return functools.reduce(operator.mul, [x for x in arguments if isinstance(x, Tensor) or x != 1])
    if expression.is_Pow:
        return arguments[0] ** arguments[1]
    if expression.func not in _ON_TENSORS:
        raise SnoError(f"cannot evaluate '{expression}'. Write it with the elementary functions.")
    like = next(x for x in arguments if isinstance(x, Tensor))
    return _ON_TENSORS[expression.func](
        *(x if isinstance(x, Tensor) else like.new_full((), x) for x in arguments)
    )


def value_of(expression: sympy.Expr, values: Callable[[str], float]) -> float:
    return float(evaluate(expression, lambda name: torch.tensor(values(name), dtype=torch.float64)))
