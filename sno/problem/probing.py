"""What holds identically of formulas, found by trying random values, since their numbers are inexact."""

import functools
import random
from collections.abc import Collection, Sequence

import sympy
import torch
from torch import Tensor

from sno.problem.domain import Domain
from sno.problem.expressions import evaluate, symbol
from sno.problem.names import NORMAL, REGION

_TRIES = 24
_ROUNDING = 1e-10


class Probe:
    def __init__(self, domain: Domain, ranges: dict[str, tuple[float, float]]) -> None:
        self.ends, self.space = domain.bounds | ranges, domain.space
        self._value = functools.cache(self._drawn)

    def _drawn(self, name: str) -> Tensor:
        stream = random.Random(name)
        shares = torch.tensor([stream.random() for _ in range(_TRIES)], dtype=torch.float64)
        if name.startswith(NORMAL):
            parts = {NORMAL + x: self._value(f"along {x}").log().sin() for x in self.space}
            return parts[name] / torch.stack(list(parts.values())).norm(dim=0)
        if name in self.ends or name.startswith(REGION):
            low, high = shares.new_tensor(self.ends.get(name, (0, 1)))
            return torch.lerp(low, high, shares)
        return (0.2 + shares) * torch.logspace(-2, 3, _TRIES, dtype=shares.dtype)  # kelvins too

    def __call__(self, formula: sympy.Expr) -> Tensor:
        return torch.zeros(_TRIES, dtype=torch.float64) + evaluate(formula, self._value)

    def vanishes(self, formula: sympy.Expr, beside: Sequence[sympy.Expr]) -> bool:
        """To rounding, against the sizes of other formulas."""
        values, size = self(formula).abs(), torch.stack([self(one).abs() for one in beside]).sum(0)
        usable = (values + size).isfinite()
        return bool(usable.any() and (values <= _ROUNDING * size)[usable].all())

    def pruned(self, formula: sympy.Expr, terms: Collection[str], beside: sympy.Expr) -> sympy.Expr:
        """Without the terms that have cancelled out of it. `beside` is a part of what has cancelled."""
        for name in terms:
            term = symbol(name)
            if formula.has(term) and self.vanishes(formula.diff(term), [beside.diff(term)]):
                trial = formula.xreplace({term: sympy.S.Zero})
                formula = formula if trial.has(sympy.zoo, sympy.nan) else trial
        return sympy.S.Zero if self.vanishes(formula, [beside]) else formula

    def simplest(self, formula: sympy.Expr) -> sympy.Expr:
        """A number, if it is constant."""
        values = (values := self(formula))[values.isfinite()]
        if not len(values) or (values - values[0]).abs().max() > _ROUNDING * values.abs().max():
            return formula
        number = float(f"{values[0]:.13g}")
        return sympy.Integer(int(number)) if abs(number) in (0, 1) else sympy.Float(number)
