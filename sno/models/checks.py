"""Refuses settings that make no sense or would not fit, before any network is built."""

import math
from collections.abc import Iterator
from typing import Any

from sno import limits
from sno.errors import SnoError
from sno.problem import keys
from sno.settings import Settings, derived
from sno.spaces.space import Space

_LARGEST = {
    **dict.fromkeys(["blocks", "basis_depth", "coefficient_depth"], limits.NETWORK_DEPTH),
    **dict.fromkeys(["width", "feedforward_width", "pointwise_width", "heads"], limits.NETWORK_WIDTH),
    **dict.fromkeys(["tokens", "point_tokens"], limits.TOKENS),
    "functions": limits.BASIS_SIZE,
    "batch_size": limits.BATCH_SIZE,
    "steps": limits.FINETUNING_STEPS,
}
_SIZES = {
    "encoder": "its widths, depths, functions or sensors",
    "operator": "its widths, blocks or tokens",
}


def check_entries(settings: Settings) -> None:
    """Each given number on its own, so that others can be derived from it."""
    for key, name, value in _entries(settings):
        if isinstance(value, int) and not isinstance(value, bool) and (key, value) != ("steps.operator", 0):
            keys.count(value, key)
        elif isinstance(value, float):
            keys.positives(value, {}, key)
        if name in _LARGEST:
            limits.check(keys.count(value, key), _LARGEST[name], key, "Lower it.")


def check_settings(space: Space, settings: Settings, usable: int) -> None:
    """Complete settings as a whole. `usable` is the number of functions that the grid holds."""
    size, operator = derived(settings.encoder.size), settings.operator
    if operator.linear_path == "dense":
        what = "encoder.size" if space.unknowns == 1 else f"encoder.size times {space.unknowns} unknowns"
        limits.check(size * space.unknowns, limits.BASIS_SIZE, what, "Use a smaller basis.")
    elif size != usable:
        raise SnoError(
            f"encoder.size: the {operator.linear_path} path uses all {usable} functions of the grid. "
            "Leave it out."
        )
    if size > usable:
        raise SnoError(
            f"encoder.size: this grid holds at most {usable} functions. Lower it, or raise encoder.grid."
        )
    if derived(operator.width) % derived(operator.heads):
        raise SnoError(f"operator.width must be a multiple of operator.heads, which is {operator.heads}.")
    for stage, count in weights(space, settings).items():
        limits.check(count, limits.WEIGHTS, f"{stage}: the number of weights", f"Lower {_SIZES[stage]}.")
    for stage, count in step_values(space, settings).items():
        remedy = f"Lower {stage}.batch_size, or {_SIZES[stage]}."
        limits.check(count, limits.STEP_VALUES, f"{stage}: the number of values in a training step", remedy)


def check_stored(space: Space, settings: Settings, stored: int) -> None:
    """A model file's settings must not describe networks far larger than the `stored` values."""
    described = sum(weights(space, settings).values())
    if described > 4 * stored + 20_000_000:  # room for the roughness of the count
        raise SnoError(
            f"its settings describe about {described:,} weights, but it holds {stored:,}. "
            "Copy or train it again."
        )


def weights(space: Space, settings: Settings) -> dict[str, int]:
    """Roughly, by stage: the large matrices alone."""
    encoder, operator = derived(settings.encoder), derived(settings.operator)
    found = {"encoder": 0}
    if encoder.architecture == "paper":
        features, width = 2 * encoder.frequencies, encoder.coefficient_width
        basis = _perceptron(features, encoder.basis_width, encoder.basis_depth, encoder.functions)
        depth, inputs = encoder.coefficient_depth, _sensors(settings)
        if encoder.coefficient_network == "set":
            inputs = features
        elif encoder.coefficient_network == "cnn":  # each level halves the grid and doubles the channels
            nodes = math.prod(math.ceil(length / 2**depth) for length in encoder.sensors.values())
            channels = [min(width, 16 * 2**level) for level in range(depth)]
            basis += 2 * sum(3 ** len(encoder.sensors) * count**2 // 2 for count in channels)
            depth, inputs = 1, channels[-1] * nodes
        tables = features + encoder.size + space.size * (encoder.source_coefficients == "fitted")
        coefficients = _perceptron(inputs, width, depth, encoder.functions)
        found["encoder"] = basis + 2 * coefficients + tables * encoder.functions
    width = operator.width
    if operator.architecture == "paper":
        block = 4 * width**2 + 2 * width * operator.feedforward_width
        ends = width * space.unknowns * (encoder.functions or encoder.size)
        return found | {"operator": operator.blocks * block + ends + ends // operator.tokens}
    block = 18 * width**2 + operator.heads * operator.tokens**2
    # A patch enters and leaves a stream of twice the width. Large grids are coarsened first.
    patches = 4 * width * space.unknowns * (min(space.size, 16_000) // operator.tokens)
    return found | {"operator": operator.blocks * (block + patches) + 2 * operator.pointwise_width**2}


def step_values(space: Space, settings: Settings) -> dict[str, int]:
    """Roughly, by stage: a batch's draws, and the activations that its gradient needs."""
    encoder, operator = derived(settings.encoder), derived(settings.operator)
    count = space.unknowns
    draw = count * (8 * space.size + space.problem.prior.width * sum(space.shape))
    shared = read = 0
    if encoder.architecture == "paper":
        sensors = _sensors(settings)
        shared = sensors * (
            2 * encoder.frequencies + encoder.basis_width * encoder.basis_depth + encoder.functions
        )
        hidden = 2 * encoder.coefficient_width * encoder.coefficient_depth
        read = count * (4 * sensors + hidden * (sensors if encoder.coefficient_network == "set" else 1))
    token = 12 * operator.width + (operator.feedforward_width or 0) + operator.heads * operator.tokens
    pointwise = 0 if operator.architecture == "paper" else operator.pointwise_width * space.size * count
    network = operator.blocks * (operator.tokens * token + pointwise)
    return {
        "encoder": shared + encoder.batch_size * (draw + read),
        "operator": operator.batch_size * (draw + read + network),
    }


def _entries(settings: Settings) -> Iterator[tuple[str, str, Any]]:
    for group, members in settings.to_dict().items():
        for name, value in members.items():
            if value is not None:
                yield f"{group}.{name}", name, value


def _sensors(settings: Settings) -> int:
    sensors = derived(settings.encoder.sensors)
    return math.prod(sensors.values()) if isinstance(sensors, dict) else sensors


def _perceptron(inputs: int, width: int, depth: int, outputs: int) -> int:
    return width * (inputs + (depth - 1) * width + outputs)
