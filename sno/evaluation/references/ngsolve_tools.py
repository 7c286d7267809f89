"""NGSolve, which is imported only when a reference needs it."""

from importlib import import_module
from typing import Any

import numpy as np

from sno.errors import SnoError


def load_ngsolve() -> tuple[Any, Any]:
    """The modules `ngsolve` and `netgen.occ`."""
    try:
        ngsolve, occ = import_module("ngsolve"), import_module("netgen.occ")
    except ImportError:
        raise SnoError(
            "this reference needs ngsolve, part of sno's `bench` extra. Run: pip install ngsolve, "
            'or, in the folder of sno: pip install ".[bench]"'
        ) from None
    ngsolve.ngsglobals.msg_level = 0
    ngsolve.SetNumThreads(1)  # or each factorisation starts a pool of threads, which triples the time
    return ngsolve, occ


def meshed(shape: Any, dimension: int, size: float, order: int, layers: int = 0) -> Any:
    """Curved to `order`, with `layers` of ever thinner cells at the edges and vertices marked by `hpref`."""
    ng, occ = load_ngsolve()
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=size))
    if layers:
        mesh.RefineHP(layers, factor=0.2)
    mesh.Curve(order)
    return mesh


def solved(form: Any, load: Any, answer: Any) -> Any:
    """A symmetric, condensed form's solution. `answer` comes with its values on the fixed boundary."""
    form.Assemble()
    load.Assemble()
    inverse = form.mat.Inverse(answer.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    load.vec.data += form.harmonic_extension_trans * load.vec
    answer.vec.data += inverse * (load.vec - form.mat * answer.vec).Evaluate()
    answer.vec.data += form.harmonic_extension * answer.vec
    answer.vec.data += form.inner_solve * load.vec
    return answer


def values_at(field: Any, mesh: Any, points: np.ndarray) -> np.ndarray:
    """(n, components) at (n, d) points. One that a curved cell just misses is moved in, by 1e-4 at most."""
    found, steps = mesh(*np.ascontiguousarray(points.T)), np.eye(points.shape[1])
    for share in (1e-8, 1e-7, 1e-6, 1e-5, 1e-4):
        for step in (*steps, *-steps):
            if (is_lost := found["nr"] < 0).any():
                found[is_lost] = mesh(*np.ascontiguousarray((points[is_lost] * (1 + share * step)).T))
    return np.asarray(field(found))
