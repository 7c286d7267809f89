"""The model file: one safetensors file, with the problem and the architecture in its metadata."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
import torch

from sno import __version__
from sno.errors import SnoError, suggestion
from sno.models.checks import check_stored
from sno.models.defaults import complete, space_of
from sno.models.distilled import Distilled
from sno.models.encoder import Encoder
from sno.models.operator import Operator
from sno.models.paper.encoder import PaperEncoder
from sno.models.paper.operator import PaperOperator
from sno.problem.statement import Problem
from sno.settings import Settings
from sno.spaces.mesh.mesh import Mesh

FORMAT = 2
FILE_NAME = "model.safetensors"
_MESH, _DISTILLED = "mesh.", "distilled."
_EXAMPLES = "encoder.family.u"
SHIPPED = Path(__file__).parent.parent / "pretrained"


@dataclass(frozen=True)
class Stored:
    operator: Operator
    name: str
    command: str  # that trained it
    examples: Sequence[Mapping[str, Any]] = ()  # those that it was sized on, where they are text and numbers
    distilled: Distilled | None = None


def save(
    operator: Operator,
    path: str | Path,
    name: str = "",
    command: str = "",
    examples: Sequence[Mapping[str, Any]] = (),
    distilled: Distilled | None = None,
) -> None:
    description = {
        "format": FORMAT,
        "written_by": __version__,
        "name": name,
        "command": command,
        "problem": operator.problem.to_dict(),
        "settings": operator.settings.to_dict(),
        "uses_network": operator.uses_network,
        "examples": list(examples),
    }
    tensors = {key: value.detach().cpu().contiguous() for key, value in _stored(operator).items()}
    for prefix, part in ((_MESH, operator.settings.mesh), (_DISTILLED, distilled)):
        if part is not None:
            tensors |= {prefix + key: x.contiguous() for key, x in part.to_tensors().items()}
    partial = Path(f"{path}.partial")
    try:
        with partial.open("wb") as file:
            file.write(safetensors.torch.save(tensors, {"sno": json.dumps(description)}))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _stored(operator: Operator) -> dict[str, torch.Tensor]:
    """Less a network that was never trained. On a mesh, the examples' nodes stand for all that they give."""
    state, skipped = operator.state_dict(), [] if operator.settings.steps.operator else ["network."]
    if operator.space.weak and _EXAMPLES in state:
        state[_EXAMPLES] = operator.basis.coefficients(state[_EXAMPLES])
        skipped.append("linear.linearisation.")
    return {key: x for key, x in state.items() if not key.startswith(tuple(skipped))}


def locate(source: str | Path) -> Path:
    """A model file, a run folder's model, or a shipped model by name."""
    path = Path(source).expanduser()
    shipped = {file.stem: file for file in sorted(SHIPPED.glob("*.safetensors"))}
    for candidate in (path, path / FILE_NAME, shipped.get(str(source))):
        if candidate is not None and candidate.is_file():
            return candidate
    if path.is_dir():
        raise SnoError(
            f"{path} holds no {FILE_NAME}. If its training was stopped, run the same fit command again."
        )
    names = f" or a shipped model's name. {suggestion(str(source), shipped)}" if shipped else "."
    raise SnoError(f"no model at '{source}'. Give a run folder, a model file{names}")


def read(source: str | Path) -> Stored:
    path = locate(source)
    if path.suffix in (".yaml", ".yml"):
        raise SnoError(
            f"{path} is a config. Train it with `sno fit --config {path}`, and give the run folder."
        )
    try:
        with safetensors.safe_open(path, "pt") as file:
            text = (file.metadata() or {}).get("sno")
            if text is None:
                raise SnoError("it was not written by sno. Give a file that `sno fit` wrote.")
            description = json.loads(text)
            if description["format"] > FORMAT:
                raise SnoError(
                    f"it has format {description['format']}, and this sno reads up to {FORMAT}. Upgrade sno."
                )
            tensors = {key: file.get_tensor(key) for key in file.keys()}  # noqa: SIM118  (not a dict)
        if not all(values.isfinite().all() for values in tensors.values()):
            raise ValueError("weights that are not finite")
        distilled = Distilled(**own) if (own := _taken(tensors, _DISTILLED)) else None
        operator = _rebuild(description, tensors)
        if distilled is not None:
            row = distilled(torch.zeros(1, len(operator.problem.ranges), dtype=torch.float64))
            if row.shape != (1, operator.basis.total + len(operator.problem.outputs)):
                raise ValueError("a distilled model of another basis")
        return Stored(
            operator,
            str(description["name"]),
            str(description["command"]),
            [dict(one) for one in description.get("examples", ())],
            distilled,
        )
    except SnoError as error:
        raise SnoError(f"{path}: {error}") from None
    except OSError as error:
        raise SnoError(f"{path}: cannot be read ({error}). Check its permissions.") from None
    except (
        safetensors.SafetensorError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RuntimeError,
    ) as error:
        reason = str(error).splitlines()[0]
        raise SnoError(
            f"{path} is truncated, damaged or not a model file ({reason}). Copy or train it again."
        ) from None


def _taken(tensors: dict[str, torch.Tensor], prefix: str) -> dict[str, torch.Tensor]:
    return {key.removeprefix(prefix): tensors.pop(key) for key in list(tensors) if key.startswith(prefix)}


def _rebuild(description: dict, tensors: dict[str, torch.Tensor]) -> Operator:
    problem = Problem.from_dict(description["problem"], check=False)
    settings = Settings.from_dict(description["settings"])
    settings.operator.linear_path = settings.operator.linear_path or "dense"  # the only one at first
    if problem.domain.geometry:
        settings.mesh = Mesh.from_tensors(_taken(tensors, _MESH))
    settings = complete(problem, settings)
    check_stored(space_of(problem, settings), settings, sum(map(torch.numel, tensors.values())))
    if settings.finetune.method == "lbfgs" and "norm" not in description["settings"]["finetune"]:
        settings.finetune.norm = "strong"  # the only norm that the file's writer had
    with torch.random.fork_rng(devices=[]):  # loading must not move the caller's random stream
        encoder = (PaperEncoder if settings.encoder.architecture == "paper" else Encoder)(problem, settings)
        if encoder.space.weak and _EXAMPLES in tensors:
            tensors[_EXAMPLES] = encoder.basis.unknowns(tensors[_EXAMPLES])
        # The linear path's shape follows from the basis, so that is loaded first.
        prefix = "encoder."
        encoder.load_state_dict(
            {key[len(prefix) :]: value for key, value in tensors.items() if key.startswith(prefix)}
        )
        kind = PaperOperator if settings.operator.architecture == "paper" else Operator
        operator = kind(encoder, settings)
    if operator.space.weak and _EXAMPLES in tensors:
        operator.linear.fit([])
    stored = _stored(operator)
    operator.load_state_dict(
        {key: x for key, x in operator.state_dict().items() if key not in stored} | tensors
    )
    operator.uses_network = bool(description["uses_network"])
    return operator.requires_grad_(False).eval()
