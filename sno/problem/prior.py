"""The distribution of the random functions u that a model is trained on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from sno import limits
from sno.errors import SnoError, suggestion
from sno.problem import keys
from sno.problem.domain import Domain

Scales = dict[str, tuple[float, ...]]  # per coordinate: standard deviations of the frequencies

ACTIVATIONS = ("sin", "tanh", "gelu", "softplus")


@dataclass(frozen=True)
class Prior:
    """Each instance picks one scale per coordinate and one amplitude.

    Coordinates with the same list of scales share their pick, time apart unless `isotropic`.
    """

    scales: Scales
    isotropic: bool
    amplitudes: tuple[float, ...]
    width: int
    depth: int
    activation: str

    @classmethod
    def from_dict(
        cls, block: object, domain: Domain, constants: Mapping[str, float], linear: bool
    ) -> "Prior":
        key = "problem.prior"
        entry = keys.mapping(
            block, key, "{scales: [2, 4]}", ("scales", "amplitudes", "width", "depth", "activation")
        )
        amplitudes = entry.get("amplitudes", [1] if linear else [0.25, 0.5, 1, 1, 1.5])
        prior = cls(
            read_scales(entry.get("scales"), domain, constants, f"{key}.scales"),
            not isinstance(entry.get("scales") or {}, Mapping),
            keys.positives(amplitudes, constants, f"{key}.amplitudes"),
            keys.count(entry.get("width", 100), f"{key}.width"),
            keys.count(entry.get("depth", 1), f"{key}.depth"),
            entry.get("activation", "sin"),
        )
        if prior.activation not in ACTIVATIONS:
            raise SnoError(
                f"{key}.activation: unknown '{prior.activation}'. {suggestion(prior.activation, ACTIVATIONS)}"
            )
        limits.check(prior.width, limits.PRIOR_WIDTH, f"{key}.width", "100 is usually enough.")
        limits.check(prior.depth, limits.PRIOR_DEPTH, f"{key}.depth", "1 is usually enough.")
        return prior

    def completed(self, derived: Scales) -> "Prior":
        return replace(self, scales=derived | self.scales)


def read_scales(value: object, domain: Domain, constants: Mapping[str, float], key: str) -> Scales:
    """One list for all coordinates, or a list for each of some."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        return dict.fromkeys(domain.coordinates, keys.positives(value, constants, key))
    entries = keys.mapping(value, key, "{x: [2, 4]}", domain.coordinates)
    return {name: keys.positives(scales, constants, f"{key}.{name}") for name, scales in entries.items()}
