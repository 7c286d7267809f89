"""Results to files, which appear whole or not at all."""

import contextlib
import io
import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sno.errors import SnoError
from sno.formats.extras import import_extra


@dataclass(frozen=True)
class Field:
    """Values on a grid or at scattered points, NaN outside the region."""

    coordinates: dict[str, np.ndarray]  # a grid's axes, or one (n,) column for each coordinate
    values: np.ndarray  # ([batch,] *grid shape) or ([batch,] n)
    on_grid: bool
    name: str = "u"
    extras: dict[str, np.ndarray] = field(default_factory=dict)  # kept by the formats with named arrays

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(len(vector) for vector in self.coordinates.values())
        return lengths if self.on_grid else lengths[:1]

    @property
    def batched(self) -> bool:
        return self.values.ndim > len(self.shape)

    def inside(self) -> dict[str, np.ndarray]:
        """A mask that tells readers where NaN is meant, if there is any."""
        mask = ~np.isnan(self.values).reshape(-1, *self.shape).any(axis=0)
        return {} if mask.all() else {"inside": mask.astype(np.uint8)}

    def arrays(self) -> dict[str, np.ndarray]:
        axes = ["batch"] * self.batched + (list(self.coordinates) if self.on_grid else ["point"])
        described = {self.name: self.values, "axes": np.array(",".join(axes))}
        return self.coordinates | described | self.inside() | self.extras

    def columns(self) -> dict[str, np.ndarray]:
        """One row for each point; a batch has the columns u_0, u_1, ..."""
        vectors = list(self.coordinates.values())
        grids = np.meshgrid(*vectors, indexing="ij") if self.on_grid else vectors
        columns = dict(zip(self.coordinates, grids, strict=True))
        if self.batched:
            columns |= {f"{self.name}_{index}": values for index, values in enumerate(self.values)}
        else:
            columns[self.name] = self.values
        return {name: column.ravel() for name, column in (columns | self.inside()).items()}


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
    if writer is _write_vtk:
        import_extra("meshio", path)
        if len(varying) > 3:
            raise SnoError(
                f"{path}: VTK has three axes, too few for {', '.join(varying)}. "
                "Write .npz or .csv, or give points on a slice."
            )


def write_field(path: str | Path, result: Field) -> None:
    """Write `result` in the format that the suffix names."""
    check_output(path, [name for name, column in result.coordinates.items() if np.ptp(column)])
    with atomic_path(path) as temporary:
        _WRITERS[Path(path).suffix.lower()](temporary, result)


def _write_npz(path: Path, result: Field) -> None:
    with path.open("wb") as file:
        np.savez(file, **result.arrays())  # type: ignore[arg-type]


def _write_npy(path: Path, result: Field) -> None:
    with path.open("wb") as file:
        np.save(file, result.values)


def _write_mat(path: Path, result: Field) -> None:
    from scipy.io import savemat

    savemat(path, result.arrays(), appendmat=False, oned_as="column")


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
    if result.on_grid and axes:
        grid = nodes.reshape(result.shape).transpose(
            np.argsort([n == "t" for n in result.coordinates], kind="stable")
        )
        kind, corners = _CELLS[len(axes)]
        sides = {"0": slice(None, -1), "1": slice(1, None)}
        cells = np.column_stack(
            [grid.squeeze()[tuple(sides[c] for c in corner)].ravel() for corner in corners]
        )
        solved = np.isfinite(result.values).reshape(-1, len(points)).any(axis=0)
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
    ".npz": _write_npz,
    ".npy": _write_npy,
    ".csv": _write_table,
    ".tsv": lambda path, result: _write_table(path, result, "\t"),
    ".mat": _write_mat,
    ".vtu": _write_vtk,
    ".vtk": _write_vtk,
}
