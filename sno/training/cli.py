"""The LightningCLI that reads a config and flags, and makes a fresh Trainer for each stage."""

import re
from argparse import ArgumentError
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from jsonargparse.typing import NonNegativeFloat, NonNegativeInt, OpenUnitInterval
from lightning.pytorch import Callback, Trainer
from lightning.pytorch.cli import ArgsType, LightningArgumentParser, LightningCLI
from lightning.pytorch.loggers import Logger
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from sno.errors import SnoError
from sno.models.checks import check_entries
from sno.models.defaults import chosen_path, complete
from sno.models.distilled import check_distillable
from sno.problem.statement import Problem
from sno.settings import EncoderSettings, FinetuneSettings, OperatorSettings, Settings, Steps
from sno.training.allocation import check_ranks
from sno.training.folder import RunFolder
from sno.training.keys import FIXED_TRAINER_OPTIONS, check_key, flattened, merged
from sno.training.options import Plan, WandbOptions, run_folder
from sno.training.ranks import announce
from sno.training.sizing.cases import checked_examples
from sno.training.sizing.choice import caveats, search_for
from sno.training.trainer import NUMBER_OPTIONS, TRAINER_DEFAULTS, check_trainer, stage_options

SETTINGS = {
    "steps": Steps,
    "encoder": EncoderSettings,
    "operator": OperatorSettings,
    "finetune": FinetuneSettings,
}


class _Dumper(yaml.SafeDumper):
    """An example that is given in Python, as a function or as samples, is recorded by its type."""

    def represent_undefined(self, data: Any) -> Any:
        if isinstance(data, np.generic | Path):
            return self.represent_data(data.item() if isinstance(data, np.generic) else str(data))
        return self.represent_str(f"<{type(data).__name__}>")


_Dumper.add_representer(None, _Dumper.represent_undefined)  # type: ignore[arg-type]


class FitCLI(LightningCLI):
    """Parses `config`, then `flags` on top of it. The stages build their own modules and Trainers."""

    def __init__(self, name: str, config: Mapping[str, Any], flags: Sequence[str] = ()) -> None:
        self.name = name
        self.given = merged({}, config)  # with dotted keys spelt out
        super().__init__(
            args=list(flags),
            run=False,
            save_config_callback=None,  # the run folder writes the config, once it has checked it
            auto_configure_optimizers=False,
            load_from_checkpoint_support=False,
        )

    def init_parser(self, **kwargs: Any) -> LightningArgumentParser:
        return LightningArgumentParser(
            prog="sno fit",
            usage="sno fit --config CONFIG [--KEY VALUE ...]",
            description="Train the FunctionEncoder, then the OperatorTransformer, and write "
            "RUN_DIR/model.safetensors. The same command again resumes. Every key of the config is "
            "also a flag, such as --steps.operator 2000 or --problem.parameters.D 0.05.",
            exit_on_error=False,
            allow_abbrev=False,
        )

    def add_default_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        add = parser.add_argument
        add("-c", "--config", type=str, help="A YAML file, or the name of a shipped config.")
        add("--like", type=str, help="Fit the prior's scales and amplitudes to the fields in this file.")
        add("--run_dir", type=str | None, help="The run's folder. Null means runs/<name>.")
        add("--name", type=str | None, help="The model's name. Null means the config file's.")
        add("--seed", type=NonNegativeInt, default=0, help="Seeds the weights and every batch.")
        add(
            "--tolerance", type=OpenUnitInterval | None, help="The error that the examples are to meet; 1e-3."
        )
        add("--distill", type=bool, default=False, help="Fit a compact model to solved draws of the ranges.")
        add("--reuse_encoder", type=str | None, help="Take the trained encoder from this run folder.")
        interval = (
            "Time between checkpoints. Null means a minute, or 25 times what one takes if that is longer."
        )
        add("--checkpoint_seconds", type=NonNegativeFloat | None, help=interval)

    def add_core_arguments_to_parser(self, parser: LightningArgumentParser) -> None:
        for key, section in {**SETTINGS, "wandb": WandbOptions}.items():
            parser.add_class_arguments(section, key)
        skip: set[str | int] = {*FIXED_TRAINER_OPTIONS, *NUMBER_OPTIONS}
        parser.add_class_arguments(Trainer, "trainer", skip=skip, instantiate=False, fail_untyped=False)
        for key, (kind, summary) in NUMBER_OPTIONS.items():
            parser.add_argument(f"--trainer.{key}", type=kind, help=summary)
        parser.set_defaults({f"trainer.{key}": value for key, value in TRAINER_DEFAULTS.items()})

    def parse_arguments(self, parser: LightningArgumentParser, args: ArgsType) -> None:
        assert isinstance(args, list)
        defaults = parser.get_defaults()
        known = ["problem", "examples", *(key for key in defaults.keys() if key not in ("config", "like"))]  # noqa: SIM118
        given = {key: value for key, value in self.given.items() if value not in (None, {})}
        for block in ("problem", "examples"):  # the engine checks these, and its messages say more
            given.pop(block, None)
        for key, _ in flattened(given):
            check_key(key, known, "config")
        for flag in args:
            if flag.startswith("--") and flag != "--help":
                check_key(flag[2:].partition("=")[0].removesuffix("+"), known, "command line")
        try:
            self.config = parser.parse_args(args, namespace=parser.parse_object(given))
        except ArgumentError as error:
            raise SnoError(_one_line(str(error))) from None
        # Each stage seeds itself, so that a resumed run starts it from the same weights.
        self.config["seed_everything"] = False

    def instantiate_classes(self) -> None:
        del self.config["seed_everything"]  # LightningCLI has read it, and it is no option of ours
        check_trainer(self.config.trainer)
        try:
            self.config_init = self.parser.instantiate(self.config)
        except (ValueError, TypeError) as error:
            raise SnoError(_one_line(str(error))) from None
        self.trainer = self.stage_trainer(steps=1, folder=Path())
        check_ranks(self.trainer.num_devices, self.trainer.num_nodes)  # now that `auto` has become a number

    def stage_trainer(
        self, steps: int, folder: Path, callbacks: Sequence[Callback] = (), loggers: Sequence[Logger] = ()
    ) -> Trainer:
        """A Trainer of its own for each stage: a reused one would keep its step count."""
        self.config_init = self.parser.instantiate(self.config)
        options = stage_options(self.config_init.trainer, steps, folder, callbacks, loggers)
        try:
            trainer = self.instantiate_trainer(**options)
        except (MisconfigurationException, ValueError, TypeError, RuntimeError) as error:
            raise SnoError(f"trainer: {' '.join(str(error).split())}") from None
        except KeyError as error:
            if not str(error.args[0]).startswith("SLURM_"):
                raise
            raise SnoError(f"trainer: {error.args[0]} is not set. Start the ranks with srun.") from None
        # Lightning's SIGTERM handler starts a collective in mid-step, saves nothing and exits with 0.
        # It has no public switch, and a callback could only replace it after it had been live for a while.
        trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
        return trainer

    def plan(self, command: str) -> Plan:
        if self.given.get("problem") is None:
            raise SnoError(
                "config: there is no 'problem' block. Add one with the equation, domain and conditions."
            )
        problem = Problem.from_dict(self.given["problem"])
        options, settings = self.config, Settings(**{key: self.config_init[key] for key in SETTINGS})
        name, examples = options.name or self.name, checked_examples(problem, self.given.get("examples"))
        run_dir = run_folder(options.run_dir, name)
        tolerance = options.tolerance and float(options.tolerance)
        stated = {"examples": self.given.get("examples"), "tolerance": tolerance}
        stated = {key: value for key, value in stated.items() if value is not None}
        reused = Path(options.reuse_encoder).expanduser() if options.reuse_encoder else None
        RunFolder(run_dir).continued(settings)
        if reused:
            steps = settings.steps.operator
            RunFolder(reused).continued(settings)
            settings.steps.operator = steps
        if options.distill:
            check_distillable(problem)
            if settings.steps.operator is None and not RunFolder(run_dir).has_network():
                settings.steps.operator = 0  # the compact model takes the network's place
        check_entries(settings)
        if search := search_for(problem, settings, examples, bool(stated)):
            settings.operator.linear_path = chosen_path(problem, settings, sized=True)
        else:
            for caveat in caveats(problem, settings, bool(stated)):
                announce(self.trainer, caveat)
            settings, examples = complete(problem, settings), []
        config = {
            "name": name,
            "problem": problem.to_dict(),
            **stated,
            **({"distill": True} if options.distill else {}),
            "seed": int(options.seed),
            "reuse_encoder": options.reuse_encoder,
            **settings.to_dict(),
            "trainer": {
                **yaml.safe_load(self.parser.dump(options))["trainer"],
                "devices": self.trainer.num_devices,
                "precision": self.trainer.precision,
            },
        }
        return Plan(
            name=name,
            problem=problem,
            settings=settings,
            seed=int(options.seed),
            run_dir=run_dir,
            reuse_encoder=reused,
            checkpoint_seconds=options.checkpoint_seconds,
            wandb=self.config_init.wandb,
            command=command,
            search=search,
            examples=examples,
            tolerance=tolerance,
            distill=options.distill,
            # As it will be read back.
            config=yaml.safe_load(yaml.dump(config, Dumper=_Dumper, sort_keys=False)),
        )


def _one_line(message: str) -> str:
    """The parser's report, which lists every type that it tried, as one sentence."""
    key = re.search(r'key "([\w.]+)"', message)
    expected = re.findall(r"Expected an? (?:<class '(\w+)'>|(?:typing\.)?Literal\[(.*?)\])", message)
    value = re.search(r"(?:Got|Given) value: (.*)", message)
    words = {"int": "a whole number", "float": "a number", "bool": "true or false", "str": "text"}
    forms = [words.get(kind, kind) or f"one of {choices}" for kind, choices in expected if kind != "NoneType"]
    if not (key and forms and value) or "class_path" in message:
        return " ".join(message.replace("Parser key", "key").split())
    return f"{key[1]} must be {' or '.join(dict.fromkeys(forms))}, not '{value[1]}'."
