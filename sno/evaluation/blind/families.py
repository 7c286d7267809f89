"""Which problem a seed stands for. To add a family, write a function from `Dice` to `Trial` and list it."""

from collections.abc import Callable

from sno.evaluation.blind import evolving, ordinary, shaped, sized, steady, systems
from sno.evaluation.blind.trial import Dice, Trial

FAMILIES: tuple[Callable[[Dice], Trial], ...] = (
    ordinary.growth,
    ordinary.logistic,
    ordinary.runaway,
    ordinary.stiff_decay,
    ordinary.stiff_spring,
    ordinary.resonance,
    ordinary.van_der_pol,
    steady.boundary_layer,
    steady.duct,
    steady.hot_spot,
    steady.steady_front,
    steady.warm_plate,
    steady.membrane,
    evolving.unstable_modes,
    evolving.phase_separation,
    evolving.steepening,
    evolving.invasion,
    evolving.shock,
    evolving.stiff_string,
    evolving.ringing_wire,
    evolving.warm_pulse,
    evolving.quench,
    evolving.dispersion,
    evolving.reacting_sheet,
    steady.insulated_plate,
    steady.fuel_rod,
    systems.thermal_strain,
    systems.isotopes,
    systems.wake,
    systems.reactor,
    systems.predators,
    sized.layered_wall,
    sized.other_heaters,
    sized.other_fronts,
    sized.other_notes,
    shaped.coated_pipe,
    shaped.notch,
    shaped.pellet,
    shaped.drilled_plate,
    shaped.drum,
    shaped.electrode,
    sized.distilled_front,
)


def generate(seed: int) -> tuple[str, Trial]:
    """Consecutive seeds take the families in turn."""
    family = FAMILIES[seed % len(FAMILIES)]
    return family.__name__, family(Dice(seed))
