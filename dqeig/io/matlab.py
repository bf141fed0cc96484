"""MATLAB's `.mat`: v5 to v7 through SciPy, and v7.3 through h5py."""

import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dqeig.errors import InputError
from dqeig.io.layouts import MAX_ARRAYS, Stored
from dqeig.io.source import reading

_CLASS_BYTES = {"double": 8, "single": 4, "logical": 1, "sparse": 8} | {
    f"{sign}int{bits}": bits // 8 for sign in ("", "u") for bits in (8, 16, 32, 64)
}
_NUMBER_TAGS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_COMPRESSED_TAG = 15
_SPARSE_CLASS, _LAST_NUMERIC_CLASS, _COMPLEX_FLAG = 5, 15, 0x800


@contextmanager
def open_matlab(path: Path) -> Iterator[dict[str, Stored]]:
    """Yield the file's numeric arrays."""
    with reading(path, "a MATLAB file"):
        with path.open("rb") as stream:
            header = stream.read(128)
        if header.startswith((b"# Created by Octave", b"# name:", b"Octave-1")):
            raise InputError(f"{path} is in Octave's own format. Save it with: save -v7 FILE.")
        if header[124:] in (b"\x00\x02IM", b"\x02\x00MI") or header.startswith(b"\x89HDF"):
            with _open_hdf5(path) as arrays:
                yield arrays
            return
        from scipy.io import whosmat

        listing = whosmat(path, appendmat=False)
        if len(listing) > MAX_ARRAYS:
            raise InputError(f"{path} holds over {MAX_ARRAYS} variables, which is the limit.")
        arrays = {
            name: Stored(shape, _CLASS_BYTES[kind], partial(_read_v5, path, name, index, shape))
            for index, (name, shape, kind) in enumerate(listing)
            if kind in _CLASS_BYTES
        }
        if not arrays:
            raise InputError(
                f"{path} holds no numeric array. Structs, cells and objects are not read: save the "
                "arrays themselves, for a struct with save(FILE, '-struct', 'NAME')."
            )
        yield arrays


def _element(path: Path, index: int, most: int) -> tuple[bytes, str]:
    """Return the file's header and its variable number `index`, inflated, and the byte order."""
    with path.open("rb") as stream:
        header = stream.read(128)
        order = "<" if header[126:] == b"IM" else ">"
        for _ in range(index):
            stream.seek(struct.unpack(order + "II", stream.read(8))[1], 1)
        tag = stream.read(8)
        kind, size = struct.unpack(order + "II", tag)
        body = stream.read(min(size, most, path.stat().st_size))
    if kind != _COMPRESSED_TAG:
        return header + tag + body, order
    inflater = zlib.decompressobj()
    body = inflater.decompress(body, most)
    if not inflater.eof:
        raise ValueError("a compressed variable is incomplete, or larger than its shape")
    return header + body, order


def _check_tags(data: bytes, order: str) -> None:
    """Walk a numeric variable's tags, which SciPy trusts and would crash on if they are damaged."""
    flags = struct.unpack_from(order + "I", data, 144)[0]
    if not _SPARSE_CLASS <= flags & 0xFF <= _LAST_NUMERIC_CLASS:
        raise ValueError("a variable is not numeric")
    position = 152
    for field in range(3 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)):
        kind, size = struct.unpack_from(order + "II", data, position)
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # the short form
        if (field > 1 and kind not in _NUMBER_TAGS) or position + 8 + size > len(data):
            raise ValueError("a variable has a damaged tag")
        position += 8 + -(-size // 8) * 8


def _read_v5(path: Path, name: str, index: int, shape: tuple[int, ...]) -> Any:
    from io import BytesIO

    from scipy.io import loadmat
    from scipy.io.matlab import matfile_version

    source: Any = path
    if matfile_version(path, appendmat=False)[0] == 1:
        data, order = _element(path, index, 24 * int(np.prod(shape, dtype=object)) + 2**16)
        _check_tags(data, order)
        source = BytesIO(data)
    with warnings.catch_warnings(action="ignore"):
        array = loadmat(source, appendmat=False, variable_names=[name])[name]
    if hasattr(array, "toarray"):
        array = array.tocsc()
        array.check_format(full_check=True)
        return array.toarray()
    return array


@contextmanager
def _open_hdf5(path: Path) -> Iterator[dict[str, Stored]]:
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path} is a v7.3 file, which needs dqeig's mat73 extra (pip install h5py). "
            "Or save it with -v7."
        ) from None

    def read(dataset: Any) -> Any:
        data = dataset[()]
        return np.asarray(data["real"] + 1j * data["imag"] if dataset.dtype.names else data).T

    with h5py.File(path, "r") as file:
        if len(file) > MAX_ARRAYS:
            raise InputError(f"{path} holds over {MAX_ARRAYS} variables, which is the limit.")
        arrays = {}
        for name in file:
            # Links and external storage would read other files.
            item = file[name] if isinstance(file.get(name, getlink=True), h5py.HardLink) else None
            if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
                continue
            kind = item.attrs.get("MATLAB_class", b"double")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            numeric = item.dtype.kind in "fiubc" or item.dtype.names == ("real", "imag")
            if numeric and kind in _CLASS_BYTES and not item.attrs.get("MATLAB_empty", 0):
                # MATLAB's axes are HDF5's in reverse.
                arrays[name] = Stored(item.shape[::-1], item.dtype.itemsize, partial(read, item))
        yield arrays


def write_matlab(arrays: Mapping[str, Any], stream: BinaryIO) -> None:
    """Write named arrays in the v5 format, vectors as columns."""
    from scipy.io import savemat

    if any(np.asarray(array).nbytes >= 2**31 for array in arrays.values()):
        raise InputError("A .mat file holds arrays of up to 2 GB. Write .npz instead.")
    savemat(stream, dict(arrays), oned_as="column")
