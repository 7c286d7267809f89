"""Dotted config keys: merging overrides, and catching wrong keys before the parser does."""

import difflib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from sno.errors import SnoError, suggestion

_STEPS = "The data never ends, so set steps.encoder and steps.operator instead."
_UNUSED = "Remove it."

# Lightning's options that would break the two stages or their resuming, each with its remedy.
FIXED_TRAINER_OPTIONS = {
    **dict.fromkeys(["max_steps", "min_steps", "max_epochs", "min_epochs", "max_time"], _STEPS),
    **dict.fromkeys(["limit_train_batches", "overfit_batches", "fast_dev_run"], _STEPS),
    "check_val_every_n_epoch": "There are no epochs, so set trainer.val_check_interval in steps instead.",
    "enable_checkpointing": "Set checkpoint_seconds instead.",
    "default_root_dir": "Set run_dir instead.",
    **dict.fromkeys(["limit_test_batches", "limit_predict_batches", "inference_mode", "barebones"], _UNUSED),
    **dict.fromkeys(["use_distributed_sampler", "reload_dataloaders_every_n_epochs"], _UNUSED),
    **dict.fromkeys(["enable_autolog_hparams", "model_registry"], _UNUSED),
}


def merged(config: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `config` with `overrides`, whose keys may be dotted and whose mappings merge."""
    result = dict(config)
    for dotted, value in overrides.items():
        key, _, rest = str(dotted).partition(".")
        value = {rest: value} if rest else value
        if isinstance(value, Mapping):
            below = result.get(key)
            value = merged(below if isinstance(below, Mapping) else {}, value)
        result[key] = value
    return result


def flattened(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in config.items():
        if isinstance(value, Mapping) and value:
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def check_key(key: str, known: Collection[str], where: str) -> None:
    """Refuse a dotted key that is neither in `known` nor below one that is."""
    if any(key == name or key.startswith(f"{name}.") for name in known):
        return
    section, _, option = key.partition(".")
    if section == "trainer" and option in FIXED_TRAINER_OPTIONS:
        raise SnoError(f"{where}: {key} cannot be set. {FIXED_TRAINER_OPTIONS[option]}")
    if inside := [name for name in known if name.startswith(f"{key}.")]:
        raise SnoError(f"{where}: '{key}' is a section. Set a key in it, such as {', '.join(inside[:3])}.")
    sections = list(dict.fromkeys(name.partition(".")[0] for name in known))
    if section in ("equation", "domain", "conditions", "parameters", "fields", "prior"):
        raise SnoError(f"{where}: '{section}' belongs under 'problem'. Indent it there.")
    if section in sections:
        options = [name.partition(".")[2] for name in known if name.startswith(f"{section}.")]
        raise SnoError(f"{where}: unknown key '{key}'. {suggestion(option, options)}")
    homes = [name for name in known if name.endswith(f".{key}")] or difflib.get_close_matches(
        key, known, 1, 0.8
    )
    hint = f"Did you mean {' or '.join(map(repr, homes))}?" if homes else suggestion(section, sections)
    raise SnoError(f"{where}: unknown key '{key if homes else section}'. {hint}")
