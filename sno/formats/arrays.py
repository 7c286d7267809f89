"""Binary files of named arrays: NumPy, MATLAB, HDF5 and NetCDF."""

import math
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sno.errors import SnoError
from sno.formats.extras import import_extra

MAX_ARRAY_BYTES = 2_000_000_000
ARRAY_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".nc", ".nc4", ".cdf")
_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_NO_VARIABLE = "This is a netCDF dimension but not a netCDF variable"

Dims = tuple[str, ...]  # the names of an array's axes, or none
Arrays = Iterator[tuple[str, np.ndarray, Dims]]


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """The file's arrays of numbers or text. Members of groups and structs are named `group/member`."""
    return read_with_dims(path)[0]


def read_with_dims(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Dims]]:
    """The arrays, and the names of the axes of those that have them."""
    reader = _reader(path)
    try:
        found = [entry for entry in reader(path) if entry[1].dtype.kind in "biufcSU" and entry[1].size]
        return {name: array for name, array, _ in found}, {name: dims for name, _, dims in found if dims}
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
    if head.startswith(b"CDF\x05"):
        raise SnoError(f"{path} is in NetCDF's CDF-5 format. Save it as NetCDF-4.")
    if head.startswith(b"CDF"):
        return _netcdf3
    if b"\x89HDF" in (head[:4], head[512:516]):
        return _hdf5
    if path.suffix.lower() == ".mat" and b"\0" in head:
        return _mat
    raise SnoError(
        f"{path} is not a NumPy, MATLAB, HDF5 or NetCDF file. If it is a text table, name it .txt."
    )


def _check_size(path: Path, size: int) -> None:
    if size > MAX_ARRAY_BYTES:
        raise SnoError(
            f"{path} holds {size / 1e9:.1f} GB of arrays; the limit is {MAX_ARRAY_BYTES / 1e9:g} GB. "
            "Save the part you need in a file of its own."
        )


def _members(name: str, value: Any, dims: Dims = ()) -> Arrays:
    """Flatten structs and record arrays."""
    members = value if isinstance(value, dict) else getattr(getattr(value, "dtype", None), "names", None)
    if members:
        for member in members:
            yield from _members(f"{name}/{member}".lstrip("/"), value[member], dims)
    elif not isinstance(value, list):  # MATLAB's cell arrays
        yield name, np.asarray(value), dims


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
            if _NO_VARIABLE in str(dataset.attrs.get("NAME")):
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
            packing = {key: np.squeeze(dataset.attrs[key])[()] for key in _PACKING if key in dataset.attrs}
            name = name.replace("_nc4_non_coord_", "")
            yield from _members(name, _unpacked(path, array, packing), _hdf5_dims(dataset))


def _hdf5_dims(dataset: Any) -> Dims:
    """From the dimension scales, which NetCDF-4 writes, or else the labels."""
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.rpartition("/")[2],)
    names = [dim[0].name.rpartition("/")[2] if len(dim) else dim.label for dim in dataset.dims]
    return tuple(name or f"axis {place}" for place, name in enumerate(names)) if any(names) else ()


def _unpacked(path: Path, array: np.ndarray, packing: dict[str, Any]) -> np.ndarray:
    """The values that the attributes of the CF conventions mean, with NaN for missing ones."""
    if array.dtype.kind not in "iuf" or all(value != value for value in packing.values()):
        return array
    xarray = import_extra("xarray", path)
    packed = xarray.Dataset({"values": ([f"axis {place}" for place in range(array.ndim)], array, packing)})
    with warnings.catch_warnings(action="ignore"):  # about having two marks for missing values
        return xarray.decode_cf(packed)["values"].values


def _netcdf3(path: Path) -> Arrays:
    xarray = import_extra("xarray", path)
    with xarray.open_dataset(path, engine="scipy", decode_times=False, decode_timedelta=False) as dataset:
        _check_size(path, dataset.nbytes)
        for name, variable in dataset.variables.items():
            yield name, variable.values, variable.dims
