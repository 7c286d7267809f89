"""The third stage: solve draws of the ranges, and fit a compact model until held-out draws agree with it.

Unlike the sampler's pairs, these are the model's own converged answers.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from sno.errors import SnoError
from sno.inputs.given import Inputs
from sno.models.distilled import Distilled, values_of
from sno.models.operator import Operator
from sno.solving.answer import Answer
from sno.solving.finetune import finetune
from sno.trust.assessment import sizes_of

Chunk = dict[str, Tensor]  # solved draws: their shares, rows, and the sizes that errors are relative to

CHUNK = 4  # draws
_HELD_OUT = 6  # the first chunks
_GROWTH = 1.35
_MOST_DRAWS, _MOST_VALUES = 1024, 250_000_000
_IN_VAIN = 3  # rounds without a gain


@dataclass(frozen=True)
class Outcome:
    distilled: Distilled
    draws: int
    error: float  # the worst of the held-out draws
    summary: str


@dataclass
class Distiller:
    """A chunk's draws follow from its number, so that ranks can share them out and a stop loses few."""

    operator: Operator
    tolerance: float
    seed: int = 0

    def run(
        self,
        solved: Callable[[Sequence[int], Callable[[int], Chunk]], list[Chunk]] | None = None,
        once: Callable[[Callable[[], Outcome]], Outcome] = lambda action: action(),
        say: Callable[[str], None] = lambda text: None,
    ) -> Outcome:
        """`solved` gives the chunks of some numbers. `once` runs what every rank would do alike."""
        operator, chunks, errors = self.operator, list[Chunk](), list[float]()
        most = max(_HELD_OUT + 2, min(_MOST_DRAWS, _MOST_VALUES // operator.basis.total) // CHUNK)
        wanted, guide = 1 + len(operator.problem.ranges), None
        while True:
            numbers = range(len(chunks), min(_HELD_OUT + wanted, most))
            solve = functools.partial(self._solve, guide)
            chunks += solved(numbers, solve) if solved else map(solve, numbers)
            found = once(functools.partial(self._fitted, chunks))
            say(f"distilling: {found.summary}")
            errors.append(found.error)
            stalled = min(errors[-_IN_VAIN:]) > 0.8 * min(errors[:-_IN_VAIN], default=math.inf)
            if found.error <= self.tolerance or len(chunks) == most or (stalled and wanted > 32):
                break
            near = found.error < 10 * self.tolerance
            wanted, guide = math.ceil(wanted * (_GROWTH if near else 2)), found.distilled
        verdict = f"within the tolerance of {self.tolerance:g}."
        if found.error > self.tolerance:
            reason = "that is the most that it takes" if len(chunks) == most else "more draws do not help"
            verdict = f"which does NOT meet the tolerance of {self.tolerance:g}: {reason}. Narrow the ranges."
        if failed := CHUNK * len(chunks) - found.draws:
            verdict += f" {failed} more draws did not converge, so check `trusted` over the ranges."
        return replace(found, summary=f"Distilled {found.summary}, {verdict}")

    @functools.cached_property
    def _shares(self) -> Tensor:
        """The held-out draws are evenly likely. The others crowd towards the ends, where a fit is weakest."""
        count, stream = len(self.operator.problem.ranges), torch.Generator().manual_seed(self.seed)
        held = 2 * torch.rand(_HELD_OUT * CHUNK, count, generator=stream, dtype=torch.float64) - 1
        even = torch.quasirandom.SobolEngine(count, True, self.seed).draw(_MOST_DRAWS, dtype=torch.float64)
        return torch.cat([held, -(math.pi * even).cos()])

    def _inputs(self, shares: Tensor) -> Inputs:
        return Inputs(self.operator.space, values_of(self.operator.problem.ranges, shares))

    @torch.no_grad()
    def _solve(self, guide: Distilled | None, number: int) -> Chunk:
        operator, shares = self.operator, self._shares[number * CHUNK : (number + 1) * CHUNK]
        settings, total = (
            replace(operator.settings.finetune, tolerance=self.tolerance / 50),
            operator.basis.total,
        )
        # An exact path reports its last step, which it has taken, so what is left is far smaller.
        enough = max(self.tolerance * (2 if operator.linear.exact else 0.1), 1e-7)
        found, defects = [], []
        for own in shares.split(1 if operator.linear.exact else CHUNK):
            instance = self._inputs(own).read(slice(None)).to(operator.device)
            guess = operator(instance.to(torch.float32)) if guide is None else guide(own)[:, :total]
            result = finetune(operator.linear, instance, guess.to(operator.device), settings)
            found.append(result.coefficients.cpu())
            defects.append(result.defect.cpu())
        coefficients, kept = torch.cat(found), torch.cat(defects) <= enough
        answer = Answer(operator.basis, self._inputs(shares), [0.0], coefficients[:, None])
        chunk = {"shares": shares, "rows": torch.cat([coefficients, self._outputs(answer.integral)], 1)}
        chunk["sizes"] = sizes_of(operator.basis, coefficients[:, None])[1]
        if number < _HELD_OUT:
            chunk["outputs"] = (
                chunk["rows"][:, total:].abs().maximum(self._outputs(answer.floor, len(shares)))
            )
        return {name: values[kept] for name, values in chunk.items()}

    def _outputs(self, measure: Callable[..., Tensor], count: int = CHUNK) -> Tensor:
        """(count, outputs). One that lies past the window has no value, and counts as zero."""
        columns = [measure(parts).expand(count)[:, None] for parts in self.operator.problem.outputs.values()]
        return torch.cat([torch.zeros(count, 0), *columns], 1).double().nan_to_num(0)

    @torch.no_grad()
    def _fitted(self, chunks: Sequence[Chunk]) -> Outcome:
        held, used = (
            {name: torch.cat([one[name] for one in part]) for name in part[0]}
            for part in (chunks[:_HELD_OUT], chunks[_HELD_OUT:])
        )
        if len(held["rows"]) < _HELD_OUT * CHUNK / 2 or len(used["rows"]) <= 1 + used["shares"].shape[1]:
            raise SnoError("distill: most draws of the ranges did not converge. Narrow the ranges.")
        basis, total = self.operator.basis, self.operator.basis.total
        typical = used["sizes"].log().mean(0).exp()
        sizes, held_sizes = ((one["sizes"] / typical).log().mean(1).exp() for one in (used, held))
        outputs = used["rows"][:, total:]
        # One that passes through zero is judged by its usual size.
        usual = outputs.square().mean(0).sqrt() * (outputs.amin(0) * outputs.amax(0) < 0)
        scales = held["outputs"].maximum(usual).clamp(min=1e-300)
        units = torch.cat([typical.repeat_interleave(basis.size), (scales / held_sizes[:, None]).amin(0)])
        each = Distilled.fitted(used["shares"], used["rows"], sizes, units, self.tolerance)
        found = [self._judged(one, held, scales) for one in each]
        # An output, such as a slope, may need modes that hold little of the field.
        enough = max(self.tolerance, 1.1 * min(one.error for one in found))
        return next((one for one in found if one.error <= enough), found[-1])

    def _judged(self, distilled: Distilled, held: Chunk, scales: Tensor) -> Outcome:
        basis, total = self.operator.basis, self.operator.basis.total
        rows, draws = distilled(held["shares"]).double(), len(distilled.centres)
        # `solve` integrates the fields, and a prepared model takes the rows' own outputs.
        answer = Answer(basis, self._inputs(held["shares"]), [0.0], rows[:, None, :total])
        both = (rows[:, total:], self._outputs(answer.integral, len(rows)))
        errors = torch.cat(
            [basis.norms((rows - held["rows"])[:, :total]) / held["sizes"]]
            + [(one - held["rows"][:, total:]).abs() / scales for one in both],
            1,
        ).amax(1)
        summary = (
            f"{draws} draws into {len(distilled.modes)} modes; {len(rows)} held-out draws err by "
            f"{errors.mean():.1e} on average and {errors.max():.1e} at most"
        )
        return Outcome(distilled, draws + len(rows), float(errors.max()), summary)
