"""Whether a config is sized, and by which search."""

from collections.abc import Sequence

from sno.models.defaults import chosen_path
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.build import trimmed
from sno.training.sizing.cases import Example
from sno.training.sizing.meshes import MeshSearch
from sno.training.sizing.pieces import PieceSearch
from sno.training.sizing.search import Search
from sno.training.sizing.trials import TrialSearch


def search_for(
    problem: Problem, settings: Settings, examples: Sequence[Example], stated: bool
) -> type[Search] | None:
    """`stated` says that the config has `examples` or a `tolerance`. Else a grid or prior means just that."""
    chosen = settings.encoder.grid or "prior" in problem.to_dict()
    if problem.domain.geometry:
        chosen_path(problem, settings)
        return MeshSearch
    if not examples or (chosen and not stated and len(problem.unknowns) == 1):
        return None
    if chosen_path(problem, settings, sized=True) == "factored":
        return PieceSearch
    return TrialSearch if stated and settings.encoder.architecture != "paper" else None


def caveats(problem: Problem, settings: Settings, stated: bool) -> list[str]:
    """What to say about a grid that is not sized."""
    functions = ", ".join(name for name in problem.inputs if name not in problem.ranges) or "the inputs"
    remedy = f"Give `examples` of {functions}, and the grid is sized to them."
    if settings.encoder.architecture == "paper":
        remedy = "Set encoder.grid."
    found = [f"warning: the grid is NOT sized to a tolerance. {remedy}"] * stated
    return found + [
        f"warning: the grid has {count} nodes along {name}, where the equation's own waves or layers may "
        f"need {wanted}. {remedy}"
        for name, (count, wanted) in trimmed(problem, settings.encoder.grid).items()
    ]
