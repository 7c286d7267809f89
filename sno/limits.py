"""Sizes past which a request is refused before anything is allocated. All lie well above real use."""

from collections.abc import Iterator
from contextlib import contextmanager

from sno.errors import SnoError

EXPRESSION_LENGTH = 4_000
EXPRESSION_DEPTH = 50
EXPRESSION_SIZE = 20_000
DERIVATIVE_ORDER = 6
UNKNOWNS = 64
COORDINATES = 8
AXIS_NODES = 1_024
GRID_NODES = 250_000
PIECED_AXIS_NODES = 2_048
PIECED_NODES = 10_000_000
CELLS = 200_000  # triangles or tetrahedra
PIECES = 500
VERTICES = 2_000
SHAPE_NUMBERS = 6
FEATURES = 40_000
BASIS_SIZE = 12_000
PRIOR_WIDTH = 10_000
PRIOR_DEPTH = 16
WINDOWS = 10_000
NETWORK_DEPTH = 128
NETWORK_WIDTH = 32_768
TOKENS = 1_024
WEIGHTS = 1_000_000_000  # per stage; the paper's largest has 210 million
BATCH_SIZE = 100_000
STEP_VALUES = 5_000_000_000  # 20 GB, counting only the largest tensors
FINETUNING_STEPS = 100_000
RANKS = 16  # on one node, or its cores if it has more
GRID_VALUES = 1_000_000_000


def check(value: float, limit: int, what: str, remedy: str) -> None:
    if value > limit:
        shown = f"{value:,.0f}" if value < 10**30 else "over 1e30"  # a whole number can overflow a float
        raise SnoError(f"{what} is {shown}, above the limit of {limit:,}. {remedy}")


@contextmanager
def within_memory(remedy: str) -> Iterator[None]:
    """For a request that is inside the limits, but too large for this machine."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        # On the CPU, torch has no class of error for it.
        words = ("can't allocate memory", "not enough memory", "out of memory", "bad_alloc")
        if isinstance(error, RuntimeError) and not any(phrase in str(error) for phrase in words):
            raise
        raise SnoError(f"there is not enough memory. {remedy}") from None
