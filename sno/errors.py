"""The one exception that users are meant to read."""

import difflib
from collections.abc import Iterable


class SnoError(ValueError):
    """Bad input. The message names the cause and the remedy; the command line prints it alone."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest of `choices`, or lists them all."""
    options = list(choices)
    nearest = difflib.get_close_matches(str(word), options, n=1)
    return f"Did you mean '{nearest[0]}'?" if nearest else f"Choose from: {', '.join(options)}."
