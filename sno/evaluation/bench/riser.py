"""The VIV case, a forced riser over forty windows, against a modal solver."""

import numpy as np

from sno.evaluation.bench.case import Case, Peer, resampling
from sno.evaluation.functions.base import random_stream
from sno.evaluation.suites.viv import DECAY, HORIZON, LENGTH, MASS, TENSION, WINDOWS, lift, standing
from sno.inputs.samples import Samples
from sno.solving.model import Model


class Riser(Case):
    label = f"VIV, {WINDOWS} windows"

    def __init__(self, count: int, checked: int = 9) -> None:
        super().__init__(count, checked)
        self.exact = standing(random_stream(0, "bench, VIV"), count)
        t, z = HORIZON.values()
        self.f = lift(self.exact).on_grid(t, z)
        self.u0, self.v0 = (u.on_grid(t[:1], z)[:, 0] for u in (self.exact, self.exact.derivative(0)))
        refinements = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
        ladder = [{"modes": 16, "refinement": refinement} for refinement in refinements]
        self.peers = [Peer("modal solver", self._modal, [ladder], batched=True)]

    def solve(self, model: Model, count: int, finetune: bool) -> np.ndarray:
        t, z = HORIZON.values()
        solution = model.solve(
            f=Samples.on_grid(self.f[:count], t=t, z=z),
            u0=Samples.on_grid(self.u0[:count], t=0, z=z),
            v0=Samples.on_grid(self.v0[:count], t=0, z=z),
            left=0,
            right=0,
            until=WINDOWS,
            finetune=finetune,
        )
        return solution.on_grid(**HORIZON)

    def reference(self) -> np.ndarray:
        return self.exact[: self.checked].on_grid(*HORIZON.values())

    def _modal(self, count: int, modes: int, refinement: int) -> np.ndarray:
        """Each sine mode q is Im(w) / frequency, with w' = rate w + load, and a load linear over a step."""
        t, z = HORIZON.values()
        wavenumbers = np.pi * np.arange(1, modes + 1) / LENGTH
        shapes = np.sin(np.outer(wavenumbers, z))
        to_modes = 2 / (len(z) - 1) * shapes.T
        frequency = np.sqrt(wavenumbers**2 * TENSION / MASS - DECAY**2)
        rate, steps = 1j * frequency - DECAY, (len(t) - 1) * refinement
        loads = (self.f[:count] @ (to_modes / MASS)).swapaxes(0, 1).reshape(len(t), -1)
        loads = (resampling(len(t), steps + 1) @ loads if refinement > 1 else loads).reshape(-1, count, modes)
        exponent = rate * t[-1] / steps
        growth = np.exp(exponent)
        late = (growth - 1 - exponent) / (rate * exponent)
        early = (growth - 1) / rate - late
        w = self.v0[:count] @ to_modes - rate.conj() * (self.u0[:count] @ to_modes)
        frames = [w.imag]
        for step in range(steps):
            w = growth * w + early * loads[step] + late * loads[step + 1]
            if (step + 1) % refinement == 0:
                frames.append(w.imag)
        return np.stack(frames, 1) @ (shapes / frequency[:, None])
