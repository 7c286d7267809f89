"""One module per command, each with `run(arguments)`."""

import argparse


def add_device(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--device", default="cpu", help="where sno computes, such as cuda:1 (default: cpu)")
