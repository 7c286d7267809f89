"""The command line: arguments in, calls out."""

import argparse
import sys
from collections.abc import Sequence
from importlib import import_module

from sno import __version__, limits
from sno.errors import SnoError

COMMANDS = {
    "fit": "train a solver for the problem in a config",
    "solve": "solve your instances with a trained model",
    "infer": "find a model's parameters from measurements",
    "export": "write a model's zero-shot pass for fixed points as ONNX",
    "test": "measure a model's errors against independent references",
    "sample": "write exact training pairs and a plot of the prior",
    "bench": "measure speed ratios on this machine",
}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(
        prog="sno",
        description="Turn a PDE written as text into a fast, trained solver.",
        epilog="Each command has its own --help.",
    )
    parser.add_argument("--version", action="version", version=f"sno {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        commands.add_parser(name, help=summary, add_help=False)
    command = parser.parse_args(arguments[:1]).command
    try:
        with limits.within_memory("Ask for fewer instances or points, or use a larger machine."):
            import_module(f"sno.commands.{command}").run(arguments[1:])
    except SnoError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
