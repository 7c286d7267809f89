"""Any expression of a solved batch, as tensors: at points, on a grid, or integrated."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import sympy
import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.given import Inputs
from sno.models.basis import Basis
from sno.models.nodal import basis_for
from sno.problem.domain import TIME
from sno.problem.expressions import evaluate
from sno.problem.names import names_in
from sno.problem.outputs import Integrand
from sno.problem.places import Site
from sno.solving.series import Series, grid_points
from sno.spaces.quadrature import Rule, product_rule
from sno.spaces.tensors import full_precision

_CANCELLED = 0.1
_ONE = torch.ones(1, 1, dtype=torch.float64)


@dataclass(frozen=True)
class Answer:
    """`coefficients` is (instances, windows, coefficients). Every result has the instances first."""

    basis: Basis
    inputs: Inputs
    shifts: Sequence[float]
    coefficients: Tensor

    @full_precision
    def at(self, expression: sympy.Expr, points: Tensor, known: Mapping[str, Tensor] | None = None) -> Tensor:
        """`points` is (1 or instances, n, d). `known` has the values there of further names."""
        located, known = self.basis.space.located(points, self.inputs.shape, known or {})
        return self._evaluate(expression, lambda series: series.at(located), lambda: points, known)

    @full_precision
    def on_grid(self, expression: sympy.Expr, lines: Sequence[Tensor]) -> Tensor:
        if self.basis.space.lines(None) is None:
            values = self.at(expression, grid_points(lines))
        else:
            values = self._evaluate(
                expression, lambda series: series.on_grid(lines).flatten(1), lambda: grid_points(lines), {}
            )
        return values.reshape(len(values), *map(len, lines))

    def integral(self, integrands: Sequence[Integrand]) -> Tensor:
        total = []
        for integrand in integrands:
            rule = self._rule(integrand)
            columns = [rule.values[name] for name in self.basis.space.problem.coordinates]
            values = self.at(
                integrand.expression, torch.stack(torch.broadcast_tensors(*columns), -1), rule.values
            )
            total.append((values * rule.weights).sum(1).to(values.dtype))
        return torch.stack(total).sum(0)

    def floor(self, integrands: Sequence[Integrand]) -> Tensor:
        """Below which an output is small by chance: a share of its terms, or a value's mean size anywhere."""
        if all(len(one.site.pins) == len(self.basis.space.zero) for one in integrands):
            whole = self.integral(
                [Integrand(sympy.Abs(one.expression, evaluate=False), Site()) for one in integrands]
            )
            return whole / self.integral([Integrand(sympy.S.One, Site())])
        return _CANCELLED * self.integral(
            [Integrand(sympy.Abs(one.expression, evaluate=False), one.site) for one in integrands]
        )

    def _rule(self, integrand: Integrand) -> Rule:
        space, site, pins = self.basis.space, integrand.site, integrand.site.pins
        rules = space.rules(self.inputs.shape, site)
        for name, span in site.spans.items():
            rules[name,] = rules[name,].over(name, space.problem.domain.bounds[name], [span])
        if self.inputs.until is not None:
            start, end = own = space.problem.domain.bounds[TIME]
            edges = [start, *(end + shift for shift in self.shifts[:-1]), self.inputs.until]
            rules[TIME,] = rules[TIME,].over(TIME, own, list(itertools.pairwise(edges)))
        for names in rules:
            if set(names) <= pins.keys():
                rules[names] = Rule(
                    _ONE, {name: _ONE * evaluate(sympy.S(pins[name]), self._number) for name in names}
                )
            elif held := set(names) & pins.keys():
                raise SnoError(
                    f"over: {' and '.join(sorted(held))} alone cuts through a curved region. "
                    f"Hold all of {', '.join(names)}, or none."
                )
        return product_rule(list(rules.values()))

    def _number(self, name: str) -> Tensor:
        return self.inputs.shape[name].reshape(-1, 1)

    def _evaluate(
        self,
        expression: sympy.Expr,
        read: Callable[[Series], Tensor],
        locate: Callable[[], Tensor],
        known: Mapping[str, Tensor],
    ) -> Tensor:
        problem, points = self.basis.space.problem, functools.cache(locate)
        solved = {name: series for name in names_in(expression) if (series := self._series(name))}
        if expression.is_Symbol and solved:
            return read(*solved.values())
        found = {name: read(series) for name, series in solved.items()}
        like = next(iter(found.values())) if found else read(self._unknown(0, self.basis.space.zero))
        outside = like.isnan()

        def value(name: str) -> Tensor:
            if name in found:  # a NaN would reach the gradients of the points inside
                return found[name].masked_fill(outside, 1)
            if name in known:
                return known[name].to(like)
            if name in problem.coordinates:
                return points()[..., problem.coordinates.index(name)].to(like)
            return self.inputs.at(name, points(), ~outside).to(like)

        return (torch.zeros_like(like) + evaluate(expression, value)).masked_fill(outside, math.nan)

    def _series(self, name: str) -> Series | None:
        """For an unknown or a derivative of one, and for the derivative of a field."""
        space = self.basis.space
        function, orders = space.problem.names.derivatives.get(name, (name, space.zero))
        if function in space.problem.unknowns:
            return self._unknown(space.problem.unknowns.index(function), orders)
        if not any(orders):
            return None
        free = basis_for(space.refined(1), math.prod(axis.size for axis in space.refined(1).axes), True)
        fields = [self.inputs.read(slice(None), shift).given[function] for shift in self.shifts]
        coefficients = torch.stack([free.project(field) for field in fields], 1)
        return Series(free, self.inputs, self.shifts, coefficients, orders)

    def _unknown(self, index: int, orders: tuple[int, ...]) -> Series:
        size, unit = self.basis.size, self.basis.space.units[index]
        own = self.coefficients[..., index * size : (index + 1) * size]
        own = own.double() if any(orders) else own  # a derivative amplifies rounding
        return Series(self.basis, self.inputs, self.shifts, own if unit == 1 else own * unit, orders)
