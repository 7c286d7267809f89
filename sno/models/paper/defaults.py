"""Derives and checks the settings that only the paper's architectures have."""

import math
from typing import Any

from sno import limits
from sno.errors import SnoError
from sno.problem import keys
from sno.settings import EncoderSettings, Settings
from sno.spaces.space import Space

_STEPS = 10_000
_SCATTERED_SENSORS = 1000
_CONVOLVED_COORDINATES = 3


def complete_paper(space: Space, settings: Settings) -> None:
    """Fills in sizes that suit a CPU. The appendix's own are in configs/paper."""
    domain, encoder, operator = space.problem.domain, settings.encoder, settings.operator
    functions = encoder.functions or (64 if len(domain.coordinates) == 1 else 256)
    # None stays, and means the paper's choice: a run folder that lacks the key then still has this config.
    own: dict[str, dict[str, Any]] = {
        "encoder": {
            "functions": functions,
            "sensors": dict(encoder.grid or {}) if space.lines(None) else _SCATTERED_SENSORS,
            "frequencies": math.ceil(functions / 2),
            "basis_width": 128,
            "basis_depth": 3,
            "coefficient_network": "mlp",
            "coefficient_width": 2 * functions,
            "coefficient_depth": 2,
            "source_coefficients": "network",
            "learning_rate": 1e-3,
            "loss": None,
        },
        "operator": {
            "point_tokens": 4,
            "feedforward_width": 4 * (operator.width or 64),
            "loss": None,
            "coefficients": None,
        },
    }
    for stage, defaults in own.items():
        group = getattr(settings, stage)
        if group.architecture == "paper":
            shared = {"width": 64, "blocks": 3} if stage == "operator" else {}
            for name, value in (defaults | shared).items():
                if getattr(group, name) is None:
                    setattr(group, name, value)
            if getattr(settings.steps, stage) is None:
                setattr(settings.steps, stage, _STEPS)
        elif given := [name for name in defaults if getattr(group, name) is not None]:
            raise SnoError(f"{stage}.{given[0]} needs {stage}.architecture: paper. Set that, or remove it.")
    if encoder.architecture == "paper":
        _check(space, encoder)
    elif operator.coefficients == "orthonormal":
        raise SnoError(
            "operator.coefficients: the default encoder's basis is orthonormal already. "
            "Remove the key, or set encoder.architecture: paper."
        )


def _check(space: Space, encoder: EncoderSettings) -> None:
    domain, sensors, key = space.problem.domain, encoder.sensors, "encoder.sensors"
    if isinstance(sensors, dict):
        if not space.lines(None):
            raise SnoError(f"{key}: a ball or a star has no uniform grid. Give a number of scattered points.")
        if set(sensors) != set(domain.coordinates):
            raise SnoError(f"{key}: give a number of points for each of {', '.join(domain.coordinates)}.")
        count = math.prod(keys.count(value, f"{key}.{name}") for name, value in sensors.items())
    else:
        count = keys.count(sensors, key)
    limits.check(count, limits.GRID_NODES, f"{key}: the number of points", "Use fewer.")
    for name in ("functions", "frequencies", "basis_width", "coefficient_width"):
        limits.check(getattr(encoder, name), limits.BASIS_SIZE, f"encoder.{name}", "Lower it.")
    on_grid = isinstance(sensors, dict) and len(sensors) <= _CONVOLVED_COORDINATES
    if encoder.coefficient_network == "cnn" and not on_grid:
        raise SnoError(
            f"encoder.coefficient_network: cnn needs {key} as a uniform grid in at most "
            f"{_CONVOLVED_COORDINATES} coordinates, as in {{t: 21, x: 64}}. Otherwise use mlp or set."
        )
    if (encoder.coefficient_width or 0) % 2:
        raise SnoError("encoder.coefficient_width: the units come in pairs. Use an even number.")
