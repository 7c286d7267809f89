"""Binary files of named arrays: NumPy, MATLAB and HDF5."""

import math
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.extras import import_extra

MAX_ARRAY_BYTES = 2_000_000_000
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf")

Arrays = Iterator[tuple[str, np.ndarray]]


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The file's arrays of numbers or text. Members of groups and structs are named `group/member`."""
    reader = _reader(path)
    try:
        return {name: array for name, array in reader(path) if array.dtype.kind in "biufcSU" and array.size}
    except SnoError:
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise SnoError(f"{path} is damaged or cut short ({error}). Save or copy it again.") from None


def _reader(path: Path) -> Callable[[Path], Arrays]:
    """Chosen by content, since a .mat file may be HDF5 and a .npy file an archive."""
    with path.open("rb") as file:
        head = file.read(1024)
    if head.startswith(b"\x93NUMPY"):
        return _npy
    if head.startswith(b"PK"):
        return _npz
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _hdf5
    if path.suffix.lower() == ".mat" and b"\0" in head:
        return _mat
    raise SnoError(f"{path} is not a NumPy, MATLAB or HDF5 file. If it is a text table, name it .txt.")


def _check_size(path: Path, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise SnoError(
            f"{path} holds {size / 1e9:.1f} GB of arrays; the limit is {MAX_ARRAY_BYTES / 1e9:g} GB. "
            "Save the part you need in a file of its own."
        )


def _members(name: str, value: Any) -> Arrays:
    """Flatten structs and record arrays."""
    members = value if isinstance(value, dict) else getattr(getattr(value, "dtype", None), "names", None)
    if members:
        for member in members:
            yield from _members(f"{name}/{member}".lstrip("/"), value[member])
    elif not isinstance(value, list):  # MATLAB's cell arrays
        yield name, np.asarray(value)


def _load_numpy(path: Path, file: Any) -> np.ndarray:
    try:
        return np.lib.format.read_array(file, allow_pickle=False)
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise SnoError(
            f"{path} holds pickled objects, which can run code. Save plain arrays instead."
        ) from None


def _npy(path: Path) -> Arrays:
    _check_size(path, path.stat().st_size)
    with path.open("rb") as file:
        yield from _members("", _load_numpy(path, file))


def _npz(path: Path) -> Arrays:
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        _check_size(path, sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as file:
                yield from _members(member.filename.removesuffix(".npy"), _load_numpy(path, file))


def _mat(path: Path) -> Arrays:
    from scipy.io import loadmat, whosmat

    _check_size(path, sum(8 * math.prod(shape) for _, shape, _ in whosmat(path)))
    for name, value in loadmat(path, simplify_cells=True).items():
        if not name.startswith("__"):
            yield from _members(name, value)


def _hdf5(path: Path) -> Arrays:
    h5py = import_extra("h5py", path)
    with h5py.File(path, "r") as file:
        names: list[str] = []
        file.visit(names.append)
        datasets = {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}
        _check_size(path, sum(dataset.nbytes for dataset in datasets.values() if dataset.shape))
        for name, dataset in datasets.items():
            if name.startswith("#") or dataset.shape is None or "MATLAB_empty" in dataset.attrs:
                continue
            if dataset.external or dataset.is_virtual:
                raise SnoError(f"{path} keeps '{name}' in other files. Save it in one self-contained file.")
            array = np.asarray(dataset[()])
            if array.dtype.names == ("real", "imag"):
                array = array["real"] + 1j * array["imag"]
            if h5py.check_string_dtype(dataset.dtype):
                array = array.astype("S")
            if "MATLAB_class" in dataset.attrs or path.suffix.lower() == ".mat":
                array = array.T.squeeze()  # MATLAB stores its axes in reverse, and has no vectors
                if dataset.attrs.get("MATLAB_class") in ("char", b"char"):
                    array = np.array("".join(map(chr, array.ravel())))
            yield from _members(name, array)
