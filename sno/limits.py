"""Sizes past which a request is refused before anything is allocated. All lie well above real use."""

from sno.errors import SnoError

EXPRESSION_LENGTH = 4_000
EXPRESSION_DEPTH = 50
DERIVATIVE_ORDER = 4
COORDINATES = 8
AXIS_NODES = 1_024
GRID_NODES = 250_000
FEATURES = 40_000
BASIS_SIZE = 12_000
PRIOR_WIDTH = 10_000
PRIOR_DEPTH = 16
WINDOWS = 10_000


def check(value: float, limit: int, what: str, remedy: str) -> None:
    if value > limit:
        raise SnoError(f"{what} is {value:,.0f}, above the limit of {limit:,}. {remedy}")
