"""Derivatives of expressions by the chain rule, and the vector operators that are built from them."""

import collections
import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

import sympy

from sno import limits
from sno.errors import SnoError, suggestion

OPERATORS = ("diff", "grad", "div", "lap", "laplace", "laplacian", "dot")
_CURVILINEAR = ("r", "theta", "θ")
_JUMP = sympy.Function("jump")  # stands for the delta in the derivative of a sign
DIVERGENCE = sympy.Function("divergence")  # (flux, coordinate, derivative), for a flux that holds a jump


class Vector:
    """One component per coordinate in space. It exists only inside a formula."""

    _op_priority = 100.0  # above SymPy's, whose expressions then leave `scalar * vector` to this class

    def __init__(self, parts: Sequence[sympy.Expr]) -> None:
        self.parts = [check_size(part) for part in parts]

    def __add__(self, other: "Value") -> "Vector":
        return Vector([a + b for a, b in zip(self.parts, components(other, len(self.parts)), strict=True)])

    def __mul__(self, other: "Value") -> "Vector":
        return Vector([part * scalar(other) for part in self.parts])

    def __sub__(self, other: "Value") -> "Vector":
        return self + other * -1

    def __truediv__(self, other: "Value") -> "Vector":
        return self * (1 / scalar(other))

    def __rtruediv__(self, other: "Value") -> sympy.Expr:
        return other / scalar(self)

    __radd__ = __rsub__ = __add__  # with a scalar on the left, which is an error
    __rmul__ = __mul__


Value: TypeAlias = sympy.Expr | Vector


def scalar(value: Value) -> sympy.Expr:
    if isinstance(value, Vector):
        raise SnoError("a vector stands where a number belongs. Put it inside div(...) or dot(..., ...).")
    return value


def components(value: Value, count: int) -> list[sympy.Expr]:
    if not isinstance(value, Vector) or len(value.parts) != count:
        raise SnoError(
            f"expected a vector of {count} component(s), such as k*grad(T) or [u, v]. "
            "Each unknown is a scalar, so write a vector equation one component at a time."
        )
    return value.parts


@functools.lru_cache(maxsize=1 << 15)
def _extent(expression: sympy.Basic) -> tuple[int, int]:
    """The nodes and the depth of the tree, without walking a shared branch twice."""
    parts = [_extent(part) for part in expression.args]
    return 1 + sum(size for size, _ in parts), 1 + max((depth for _, depth in parts), default=0)


def check_size(expression: sympy.Expr) -> sympy.Expr:
    size, depth = _extent(expression)
    remedy = "Simplify it, or make a part of it an unknown with an equation of its own."
    limits.check(size, limits.EXPRESSION_SIZE, "the formula's size when written out", remedy)
    limits.check(depth, 4 * limits.EXPRESSION_DEPTH, "the formula's nesting when written out", remedy)
    return expression


def differentiate(
    expression: sympy.Expr, of_symbol: Callable[[str], sympy.Expr], flux_along: sympy.Symbol | None = None
) -> sympy.Expr:
    """SymPy's own derivative takes roots and logarithms for complex, and cannot be stopped as it swells.

    A flux may jump at fixed values of the coordinate `flux_along`; the result then remembers that flux.
    """
    if expression.has(DIVERGENCE):
        raise SnoError(
            "the derivative of a flux with a jump is differentiated again. Make it an unknown with an "
            "equation of its own, such as a beam's moment."
        )

    @functools.cache
    def derivative(part: sympy.Expr) -> sympy.Expr:
        if part.is_Symbol:
            return of_symbol(part.name)
        inner = ((index, derivative(argument)) for index, argument in enumerate(part.args))
        terms = [check_size(_partial(part, index) * change) for index, change in inner if change != 0]
        return check_size(sympy.Add(*terms))

    result = derivative(expression)
    conserved = False
    for jump in result.atoms(_JUMP):
        matters = not _vanishes_with(
            result.xreplace({jump: (mark := sympy.Dummy())}).diff(mark), jump.args[0]
        )
        conserved |= matters
        if matters and jump.args[0].free_symbols != {flux_along}:
            raise SnoError(
                f"a derivative lands on the jump where {sympy.N(jump.args[0], 6)} = 0, and its delta "
                "function would be lost. A coefficient may jump at a fixed place on an interval; else smooth "
                "it, as in (1 + tanh((x - a)/width))/2."
            )
        result = result.xreplace({jump: sympy.S.Zero})
    return DIVERGENCE(expression, flux_along, result) if conserved else result


def pointwise(expression: sympy.Expr) -> sympy.Expr:
    """As it is away from the jumps."""
    return expression.xreplace({part: part.args[2] for part in expression.atoms(DIVERGENCE)})


def _partial(part: sympy.Expr, index: int) -> sympy.Expr:
    """The derivative of a node in one of its arguments."""
    arguments = part.args
    others = arguments[:index] + arguments[index + 1 :]
    if part.is_Add or isinstance(part, sympy.re):
        return sympy.S.One
    if isinstance(part, sympy.im | sympy.arg):
        return sympy.S.Zero
    if part.is_Mul:
        return sympy.Mul(*others)
    if part.is_Pow:
        return part * sympy.log(part.base) if index else part.exp * part.base ** (part.exp - 1)
    if isinstance(part, sympy.Abs):
        return sympy.sign(arguments[0])
    if isinstance(part, sympy.sign):
        return _JUMP(arguments[0])
    if isinstance(part, sympy.Max | sympy.Min):
        ahead = sympy.sign(arguments[index] - part.func(*others))
        return (1 + (ahead if isinstance(part, sympy.Max) else -ahead)) / 2
    return part.fdiff(index + 1)


def _vanishes_with(weight: sympy.Expr, level: sympy.Expr) -> bool:
    """Whether `weight` is zero where `level` is, as in (x - 1)*step(x - 1), which has no jump."""
    for name in sorted(level.free_symbols, key=str):
        if (slope := level.diff(name)).is_number and not slope.is_zero:
            return bool(weight.xreplace({name: -level.xreplace({name: sympy.S.Zero}) / slope}).is_zero)
    return bool(weight.xreplace({level: sympy.S.Zero}).is_zero)


def split_suffix(suffix: str, coordinates: Sequence[str]) -> list[str] | None:
    """'x1x1' -> ['x1', 'x1'], and 'nn' -> ['n', 'n'] for the normal. None if it is neither."""

    @functools.cache
    def split(rest: str) -> list[str] | None:
        for name in sorted(coordinates, key=len, reverse=True):
            if rest == name:
                return [name]
            if rest.startswith(name) and (more := split(rest[len(name) :].removeprefix("_"))):
                return [name, *more]
        return None

    if len(suffix) > 100:
        return None
    return split(suffix) or (list(suffix) if set(suffix) == {"n"} else None)


class Calculus:
    """The operators of a formula. A subclass says what the symbols are."""

    coordinates: tuple[str, ...]
    space: tuple[str, ...]

    def of_symbol(self, name: str, coordinate: str) -> sympy.Expr:
        raise NotImplementedError

    def normal(self, coordinate: str) -> sympy.Expr:
        raise NotImplementedError

    def once(self, expression: sympy.Expr, coordinate: str) -> sympy.Expr:
        """The first derivative."""
        raise NotImplementedError

    def is_function(self, name: str, arguments: Sequence[Value]) -> bool:
        """Whether `name(arguments)` only spells out what the name depends on, as u(x, t) does."""
        raise NotImplementedError

    def diff(self, expression: sympy.Expr, along: Sequence[str]) -> sympy.Expr:
        limits.check(len(along), limits.DERIVATIVE_ORDER, "the order of a derivative", "Use a lower one.")
        return functools.reduce(self.once, along, expression)

    def along(self, expression: sympy.Expr, suffix: str) -> sympy.Expr:
        """`(expression)_suffix`."""
        along = split_suffix(suffix, self.coordinates)
        if along is None:
            raise SnoError(f"'_{suffix}' is not a derivative here. {suggestion(suffix, self.coordinates)}")
        limits.check(len(along), limits.DERIVATIVE_ORDER, f"the order of _{suffix}", "Use a lower one.")
        if along[0] in self.coordinates:
            return self.diff(expression, along)
        if not self.space:
            raise SnoError("_n is a derivative across the boundary, and this domain has none in space.")
        terms = []
        for axes in itertools.combinations_with_replacement(self.space, len(along)):
            ways = math.factorial(len(axes)) // math.prod(
                map(math.factorial, collections.Counter(axes).values())
            )
            terms.append(ways * sympy.Mul(*map(self.normal, axes)) * self.diff(expression, axes))
        return sympy.Add(*terms)

    def apply(self, name: str, arguments: Sequence[Value]) -> Value:
        if name == "diff":
            along = self._directions(arguments[1:])
            return self.diff(scalar(arguments[0]), along)
        if len(arguments) != (count := 1 + (name == "dot")):
            raise SnoError(f"{name} takes {count} argument{'s' * (count - 1)}, not {len(arguments)}.")
        if not self.space:
            raise SnoError(f"{name} acts in space, and the domain has only t. Write derivatives as in u_t.")
        if name == "dot":
            first, second = (components(argument, len(self.space)) for argument in arguments)
            return sympy.Add(*(a * b for a, b in zip(first, second, strict=True)))
        if (bent := [x for x in self.space if x in _CURVILINEAR]) and (name != "grad" or len(self.space) > 1):
            raise SnoError(
                f"{name} is Cartesian, and the coordinate {bent[0]} suggests that this domain is not. "
                "Write the operator out, as in (r*u_r)_r/r, or rename the coordinate."
            )
        if name == "grad":
            return Vector([self.diff(scalar(arguments[0]), [x]) for x in self.space])
        flux = components(arguments[0] if name == "div" else self.apply("grad", arguments), len(self.space))
        return sympy.Add(*(self.diff(part, [x]) for part, x in zip(flux, self.space, strict=True)))

    def _directions(self, arguments: Sequence[Value]) -> list[str]:
        """(x, 2, y) -> [x, x, y]."""
        along: list[str] = []
        for argument in map(scalar, arguments):
            if argument.is_Symbol and argument.name in self.coordinates:
                along.append(argument.name)
            elif along and argument.is_Number and float(argument) in range(1, 100):
                along += along[-1:] * (int(argument) - 1)
            else:
                along = []
                break
        if not along:
            x = self.coordinates[-1]
            raise SnoError(
                f"diff takes an expression and coordinates, as in diff(u, {x}) or diff(u, {x}, 2)."
            )
        return along
