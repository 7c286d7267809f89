"""`sno fit`: train a solver for the problem in a config."""

import argparse
import shlex
from collections.abc import Sequence
from typing import Any

import yaml

from sno.errors import SnoError
from sno.formats.config import read_config, shipped_configs
from sno.training.keys import merged
from sno.training.memory import keep_freed_memory


def run(arguments: Sequence[str]) -> None:
    # The config is read here rather than by LightningCLI, which knows no shipped names.
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("-c", "--config", action="append", default=[])
    parser.add_argument("--like")
    names = {argument.partition("=")[0] for argument in arguments}
    problem_flags = {flag for flag in names if flag.startswith("--problem.") or flag == "--examples"}
    for flag in problem_flags:
        parser.add_argument(flag, dest=flag[2:])
    try:
        options, flags = parser.parse_known_args(arguments)
    except argparse.ArgumentError as error:
        raise SnoError(f"{error}.") from None
    name, config = ("", {}) if {"-h", "--help"} & set(flags) else _read_configs(options.config)
    config = merged(
        config, {flag[2:]: _value(flag, vars(options)[flag[2:]]) for flag in sorted(problem_flags)}
    )
    if options.like and "problem" in config:
        from sno.commands.like import fit_prior

        config["problem"] = fit_prior(config["problem"], options.like)

    from sno.training.fit import train  # last, so that a mistake above is reported without waiting for torch

    keep_freed_memory()
    train(name, config, flags, command=shlex.join(["sno", "fit", *arguments]))


def _read_configs(paths: Sequence[str]) -> tuple[str, dict[str, Any]]:
    """The first config names the run, and later ones override it."""
    if not paths:
        raise SnoError(f"--config is missing. Give it a YAML file or one of: {', '.join(shipped_configs())}.")
    name, config = read_config(paths[0])
    for path in paths[1:]:
        config = merged(config, read_config(path)[1])
    return name, config


def _value(flag: str, text: str) -> Any:
    try:
        return yaml.safe_load(text)
    except yaml.YAMLError:
        raise SnoError(f"{flag}: '{text}' is not a YAML value. Check its brackets and quotes.") from None
