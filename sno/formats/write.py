"""Results to files, which appear whole or not at all."""

import contextlib
import io
import os
import re
import unicodedata
import uuid
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from xml.etree import ElementTree

import numpy as np

from sno.errors import SnoError
from sno.formats.extras import import_extra

Entry = TypeVar("Entry")


@dataclass(frozen=True)
class Field:
    """Values on a grid or at scattered points, NaN outside the region."""

    coordinates: dict[str, np.ndarray]  # a grid's axes, or one (n,) column for each coordinate
    values: np.ndarray  # ([batch,] *grid shape) or ([batch,] n); several names add a last axis
    on_grid: bool
    name: str | tuple[str, ...] = "u"
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # kept by the formats with named arrays
    outputs: dict[str, np.ndarray] = field(default_factory=dict)  # a number for each instance
    cells: np.ndarray | None = None  # the triangles or tetrahedra between scattered points

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(vector) for vector in self.coordinates.values())
        return lengths if self.on_grid else lengths[:1]

    @property
    def fields(self) -> dict[str, np.ndarray]:
        names = (self.name,) if isinstance(self.name, str) else self.name
        parts = np.moveaxis(self.values, -1, 0) if len(names) > 1 else [self.values]
        return dict(zip(names, parts, strict=True))

    @property
    def first(self) -> np.ndarray:
        return next(iter(self.fields.values()))

    @property
    def batched(self) -> bool:
        return self.first.ndim > len(self.shape)

    @property
    def axes(self) -> list[str]:
        return ["batch"] * self.batched + (list(self.coordinates) if self.on_grid else ["point"])

    def inside(self) -> dict[str, np.ndarray]:
        """A mask that tells readers where NaN is meant, if there is any."""
        mask = ~np.isnan(self.first).reshape(-1, *self.shape).any(axis=0)
        return {} if mask.all() else {"inside": mask.astype(np.uint8)}

    def arrays(self) -> dict[str, np.ndarray]:
        about = {"axes": np.array(",".join(self.axes))} | self.inside() | self.extras
        return _merged(self.coordinates, self.fields, about, self.outputs)

    def columns(self) -> dict[str, np.ndarray]:
        """One row for each point, on which an output repeats. A batch has the columns u_0, u_1, ..."""
        vectors = list(self.coordinates.values())
        grids = np.meshgrid(*vectors, indexing="ij") if self.on_grid else vectors

        def each(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
            if not self.batched:
                return arrays
            return {f"{name}_{i}": own for name, batch in arrays.items() for i, own in enumerate(batch)}

        points = dict(zip(self.coordinates, grids, strict=True))
        columns = _merged(points, each(self.fields), self.inside(), each(self.outputs))
        return {name: np.broadcast_to(column, self.shape).flatten() for name, column in columns.items()}


def _merged(*groups: Mapping[str, Entry], ascii_only: bool = False) -> dict[str, Entry]:
    """Under names that every format takes. One that is already taken gets a trailing underscore."""
    found: dict[str, Entry] = {}
    for name, entry in (item for group in groups for item in group.items()):
        name = re.sub(r"\W", "_", name)
        if ascii_only:  # θ becomes theta
            name = "".join(x if x.isascii() else _spelled(x) for x in unicodedata.normalize("NFKC", name))
            name = name if name[:1].isalpha() else f"x{name}"
        while name in found:
            name += "_"
        found[name] = entry
    return found


def _spelled(letter: str) -> str:
    words = unicodedata.name(letter, "x").partition(" WITH ")[0].replace("LAMDA", "LAMBDA").split()
    word = re.sub(r"\W", "_", words[-1])
    return word.title() if letter.isupper() else word.lower()


@contextlib.contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """A temporary path, with the same suffix, that replaces `path` once the block has ended without error."""
    target = Path(path).expanduser().resolve()
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix.lower()}")
    try:
        check_writable(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        raise SnoError(
            f"{path} could not be written: {error.strerror or error}. It is left as it was."
        ) from None
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


def check_writable(path: str | Path) -> None:
    """Refuse, before any work is done, a path that cannot become a file."""
    target = Path(path).expanduser().resolve()
    if os.path.exists(target) and not (target.is_file() and os.access(target, os.W_OK)):
        raise SnoError(f"{path} is a folder, a device or read-only. Choose another name.")
    folder = next(parent for parent in target.parents if os.path.exists(parent))
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise SnoError(
            f"{path} cannot be written, as {folder} is not a writable folder. Choose another place."
        )


def check_output(path: str | Path, varying: Sequence[str] = ()) -> None:
    """Refuse a path that `write_field` could not write for a field along the `varying` coordinates."""
    path = Path(path)
    writer = _WRITERS.get(path.suffix.lower())
    if writer is None:
        raise SnoError(f"{path}: the suffix chooses the format. Use one of {', '.join(_WRITERS)}.")
    check_writable(path)
    if writer is _write_netcdf:
        import_extra("xarray", path)
    if writer is _write_vtk:
        import_extra("meshio", path)
        if len(varying) > 3:
            raise SnoError(
                f"{path}: VTK has three axes, too few for {', '.join(varying)}. "
                "Write .npz or .csv, or give points on a slice."
            )


def takes_cells(path: str | Path) -> bool:
    return _WRITERS.get(Path(path).suffix.lower()) is _write_vtk


def write_series(path: str | Path, times: Sequence[float], files: Sequence[Path]) -> None:
    """A .pvd file, which ParaView plays as the files at these times."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for time, file in zip(times, files, strict=True):
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=file.name)
    with atomic_path(path) as draft:
        ElementTree.ElementTree(root).write(draft, xml_declaration=True, encoding="utf-8")


def write_field(path: str | Path, result: Field) -> None:
    """Write `result` in the format that the suffix names."""
    check_output(path, [name for name, column in result.coordinates.items() if np.ptp(column)])
    with atomic_path(path) as temporary:
        _WRITERS[Path(path).suffix.lower()](temporary, result)


def write_npz(path: Path, arrays: Mapping[str, np.ndarray]) -> None:
    """`np.savez` takes the names as keywords, and so fails on one such as `file`."""
    with zipfile.ZipFile(path, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)


def _write_npy(path: Path, result: Field) -> None:
    with path.open("wb") as file:
        np.save(file, result.values)


def _write_mat(path: Path, result: Field) -> None:
    from scipy.io import savemat

    savemat(path, _merged(result.arrays(), ascii_only=True), appendmat=False, oned_as="column")


def _write_netcdf(path: Path, result: Field) -> None:
    """In version 3, for which xarray needs no further library."""
    names = list(_merged(result.coordinates, ascii_only=True))
    batch, along = ["batch"] * result.batched, names if result.on_grid else ["point"]
    outlines = ["outlines", "vertex", "plane"]
    entries = _merged(
        {
            name: ([name] if result.on_grid else along, x)
            for name, x in zip(names, result.coordinates.values(), strict=True)
        },
        {name: (batch + along, x) for name, x in result.fields.items()},
        {name: (along, x) for name, x in result.inside().items()},
        {name: (batch if x.ndim < 2 else outlines[-x.ndim :], x) for name, x in result.extras.items()},
        {name: (batch, x) for name, x in result.outputs.items()},
        ascii_only=True,
    )
    import_extra("xarray", path).Dataset(entries).set_coords(names).to_netcdf(path, engine="scipy")


def _write_table(path: Path, result: Field, delimiter: str = ",") -> None:
    columns = result.columns()
    with path.open("w", encoding="utf-8") as file:
        file.write(delimiter.join(columns) + "\n")
        # repr is the shortest text that reads back as the same number.
        file.writelines(
            delimiter.join(map(repr, row.tolist())) + "\n" for row in np.column_stack([*columns.values()])
        )


def _write_vtk(path: Path, result: Field) -> None:
    """Space takes VTK's first axes and time the next. Every coordinate is also kept by name, as data."""
    meshio = import_extra("meshio", path)
    columns = result.columns()
    axes = sorted(
        (name for name in result.coordinates if np.ptp(columns[name])), key=lambda name: name == "t"
    )
    points = np.zeros((np.prod(result.shape), 3))
    for index, name in enumerate(axes):
        points[:, index] = columns[name]

    nodes = np.arange(len(points))
    kind, cells = "vertex", nodes[:, None]
    if result.cells is not None:
        kind, cells = "triangle" if result.cells.shape[1] == 3 else "tetra", result.cells
    elif result.on_grid and axes:
        grid = nodes.reshape(result.shape).transpose(
            np.argsort([n == "t" for n in result.coordinates], kind="stable")
        )
        kind, corners = _CELLS[len(axes)]
        sides = {"0": slice(None, -1), "1": slice(1, None)}
        cells = np.column_stack(
            [grid.squeeze()[tuple(sides[c] for c in corner)].ravel() for corner in corners]
        )
        solved = np.isfinite(result.first).reshape(-1, len(points)).any(axis=0)
        cells = cells[solved[cells].all(axis=1)]
        if not len(cells):
            kind, cells = "vertex", nodes[:, None]
    with contextlib.redirect_stderr(io.StringIO()):
        meshio.write(path, meshio.Mesh(points, [(kind, cells)], point_data=columns))


# Corners in VTK's order, as offsets along each axis.
_CELLS = {
    1: ("line", ["0", "1"]),
    2: ("quad", ["00", "10", "11", "01"]),
    3: ("hexahedron", ["000", "100", "110", "010", "001", "101", "111", "011"]),
}
_WRITERS: dict[str, Callable[[Path, Field], None]] = {
    ".npz": lambda path, result: write_npz(path, result.arrays()),
    ".npy": _write_npy,
    ".csv": _write_table,
    ".tsv": lambda path, result: _write_table(path, result, "\t"),
    ".mat": _write_mat,
    ".nc": _write_netcdf,
    ".vtu": _write_vtk,
    ".vtk": _write_vtk,
}
