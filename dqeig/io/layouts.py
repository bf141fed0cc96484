"""Find the matrix among a file's named arrays, in the layouts that people have."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.algebra.sparse import MAX_ORDER, Matrix, SparseMatrix
from dqeig.errors import InputError, unknown
from dqeig.io.source import Note, check_version
from dqeig.memory import format_bytes, require_memory
from dqeig.solvers.check import SCALAR_LAST, rounding_level, survey, with_components

MAX_ARRAYS = 10_000
# Zeros compress a thousandfold, so only what is also large counts as a bomb.
MAX_EXPANSION, ANY_EXPANSION_BELOW = 100, 2**30
_LONGEST_NAME = 100  # anything longer is damage, and would flood a message
_SPARSE = ("shape", "row", "col", "standard", "dual")
_STANDARD_NAME = re.compile(r"(.*?)_?(standard|stand|std|st|s)")
_DUAL_ENDINGS = ("dual", "du", "d", "i", "inf", "eps")


@dataclass(frozen=True)
class Stored:
    """An array that a file claims to hold, and the way to read it."""

    shape: tuple[int, ...]
    item_bytes: int
    read: Callable[[], Real]


@dataclass(frozen=True)
class Choices:
    """What the user has said about a file's layout."""

    variables: Sequence[str] = ()
    component_axis: str | None = None
    scalar_last: bool = False


@dataclass(frozen=True)
class Loaded:
    """A matrix as read, its rounding level, and the number of its first row in messages."""

    matrix: Matrix
    level: float = 0.0
    origin: int = 0


def _axes(shape: tuple[int, ...], components: int) -> list[str]:
    """Return where the component axis can be in an array of this shape."""
    if len(shape) != 3 or 0 in shape:
        return []
    last = shape[0] == shape[1] and shape[2] == components
    first = shape[1] == shape[2] and shape[0] == components
    return ["last"] * last + ["first"] * first


def _is_part(shape: tuple[int, ...]) -> bool:
    return bool(_axes(shape, 4)) or (len(shape) == 2 and shape[0] == shape[1] > 0)


def _named_pairs(arrays: Mapping[str, Stored]) -> list[tuple[str, ...]]:
    """Return the pairs whose names say which part is which, such as `A_st` and `A_I`."""
    parts = {name.lower(): name for name in arrays if _is_part(arrays[name].shape)}
    pairs = []
    for lower, name in parts.items():
        match = _STANDARD_NAME.fullmatch(lower)
        for stem, endings in ((match[1] if match else None, _DUAL_ENDINGS), (lower, ("dual",))):
            others = [f"{stem}{gap}{end}" for gap in ("", "_") for end in endings]
            pairs += [
                (name, parts[other]) for other in others if stem is not None and other in parts
            ]
    return list(dict.fromkeys(pairs))


def _select(arrays: Mapping[str, Stored], asked: Sequence[str], path: Path) -> tuple[str, ...]:
    """Return the name of the whole matrix, or those of its standard and dual parts."""
    for name in asked:
        if name not in arrays:
            raise InputError(f"{path}: {unknown('variable', name, list(arrays)[:20])}")
    if asked or {"standard", "dual"} <= arrays.keys():
        return tuple(asked) or ("standard", "dual")
    found = [(name,) for name in arrays if _axes(arrays[name].shape, 8)] + _named_pairs(arrays)
    if len(found) == 1:
        return found[0]
    if found:
        options = " or ".join(f"--variable {','.join(names)}" for names in found[:10])
        raise InputError(f"{path} holds more than one matrix. Choose with {options}.")
    if "eigenvalues" in arrays:
        raise InputError(f"{path} holds eigenpairs, not a matrix.")
    held = ", ".join(f"{name} {arrays[name].shape}" for name in list(arrays)[:10]) or "none"
    parts = [name for name in arrays if _is_part(arrays[name].shape)]
    if len(parts) > 1:
        raise InputError(
            f"{path}: the names do not say which array is the standard part and which the dual. "
            f"Pass them in that order, such as --variable {parts[0]},{parts[1]} or "
            f"--variable {parts[1]},{parts[0]}. It holds: {held}."
        )
    raise InputError(
        f"{path} has no array of the right shape. Expected one of shape (n, n, 8) or (8, n, n), or "
        f"standard and dual, each (n, n, 4), (4, n, n) or (n, n). Its numeric arrays: {held}."
    )


def _read(arrays: Mapping[str, Stored], names: Sequence[str], extra: int, path: Path) -> list[Real]:
    """Read arrays once their claimed size, plus `extra` bytes of work, is known to be fine."""
    claimed = sum(math.prod(arrays[name].shape) * arrays[name].item_bytes for name in names)
    if claimed > max(ANY_EXPANSION_BELOW, MAX_EXPANSION * path.stat().st_size):
        raise InputError(
            f"{path} would expand to {format_bytes(claimed)}, over the limit of {MAX_EXPANSION} "
            "times its size. If it is sound, save it uncompressed or in the sparse form."
        )
    require_memory(claimed + extra, f"Reading {path}")
    data = [arrays[name].read() for name in names]
    for name, array in zip(names, data, strict=True):
        if array.dtype.kind not in "fiubc" or array.shape != arrays[name].shape:
            raise InputError(f"{path}: {name} is not an array of numbers of the shape it claims.")
    return data


def _assemble(data: list[Real], axis: str, scalar_last: bool) -> Real:
    n, width = data[0].shape[1], 8 // len(data)
    matrix = np.zeros((n, n, 8))
    for array, out in zip(data, np.split(matrix, len(data), axis=2), strict=True):
        if array.ndim == 2:
            out[..., 0], out[..., 1] = array.real, array.imag
            continue
        array = np.moveaxis(array, 0, 2) if axis == "first" else array
        for source, target in enumerate(np.argsort(SCALAR_LAST[:width]) if scalar_last else ()):
            out[..., target] = array[..., source]
        if not scalar_last:
            out[...] = array
    return matrix


def _settle_axis(data: list[Real], choices: Choices, path: Path, note: Note) -> str:
    """Pick the component axis of a cube, if only one reading of it is Hermitian."""
    readings = {axis: _assemble(data, axis, choices.scalar_last) for axis in ("last", "first")}
    if (
        np.array_equal(readings["last"], readings["first"])
        or not np.isfinite(readings["last"]).all()
    ):
        return "last"
    defects = {axis: max(survey(matrix).asymmetry) for axis, matrix in readings.items()}
    best, other = sorted(defects, key=defects.__getitem__)
    if defects[other] > max(1e-5, 50 * defects[best]):
        if best == "first":
            note(f"{path}: read with the component axis first, the only Hermitian reading.")
        return best
    state = "Hermitian both ways"
    if defects[best] > 1e-5:
        state = "not Hermitian either way (see also --scalar-last and --symmetrize)"
    raise InputError(
        f"{path} is ambiguous: with shape {data[0].shape} the components could be on the first "
        f"axis or the last, and it is {state}. Pass --component-axis first or "
        "--component-axis last."
    )


def _sparse(arrays: Mapping[str, Stored], choices: Choices, path: Path) -> Loaded:
    if missing := [name for name in _SPARSE if name not in arrays]:
        raise InputError(f"{path}: the sparse form also needs {', '.join(missing)}.")
    count = math.prod(arrays["row"].shape)
    shape, row, col, standard, dual = _read(arrays, _SPARSE, 500 * count, path)
    sides = shape.ravel()[:4].tolist()
    square = len(sides) > 1 and sides[0] == sides[1] and sides[2:] in ([], [8], [4])
    if not square or shape.dtype.kind == "c" or not 1 <= sides[0] <= MAX_ORDER or sides[0] % 1:
        raise InputError(f"{path}: shape must be (n, n) with n from 1 to {MAX_ORDER}, not {sides}.")
    if not standard.shape == dual.shape == (count, 4):
        raise InputError(
            f"{path}: for {count} entries, standard and dual must have shape ({count}, 4), not "
            f"{standard.shape} and {dual.shape}."
        )
    try:
        matrix: Matrix = SparseMatrix(
            int(sides[0]), row.ravel(), col.ravel(), np.hstack([standard, dual])
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if choices.scalar_last:
        matrix = with_components(matrix, SCALAR_LAST)
    return Loaded(matrix, max(rounding_level(standard.dtype), rounding_level(dual.dtype)))


def find_matrix(arrays: Mapping[str, Stored], choices: Choices, path: Path, note: Note) -> Loaded:
    """Return the one matrix that the arrays hold, or raise an error that lists the choices."""
    arrays = {name: stored for name, stored in arrays.items() if len(name) <= _LONGEST_NAME}
    if versioned := "format_version" in arrays:
        (version,) = _read(arrays, ["format_version"], 0, path)
        check_version(version.item() if version.size == 1 else version.shape, path)
        del arrays["format_version"]
    if {"row", "col"} <= arrays.keys() and {"shape", "standard"} & arrays.keys():
        entry_list = "standard" not in arrays or len(arrays["standard"].shape) == 2
        if entry_list and not choices.variables:
            return _sparse(arrays, choices, path)
    names = _select(arrays, choices.variables, path)
    shapes = [arrays[name].shape for name in names]
    axes = {"last", "first"} if choices.component_axis is None else {choices.component_axis}
    for shape in shapes:
        if len(names) == 1 or len(shape) != 2 or not _is_part(shape):
            axes &= set(_axes(shape, 8 // len(names)))
    if not axes or len({shape[1] for shape in shapes}) > 1:
        wanted = "(n, n, 8) or (8, n, n)" if len(names) == 1 else "(n, n, 4), (4, n, n) or (n, n)"
        given = " and ".join(f"{name} has shape {arrays[name].shape}" for name in names)
        axis = f", with the component axis {choices.component_axis}" * bool(choices.component_axis)
        raise InputError(f"{path}: {given}. Expected {wanted}{axis}.")
    data = _read(arrays, names, 64 * shapes[0][1] ** 2, path)
    for name, array in zip(names, data, strict=True):
        if array.ndim == 3 and array.dtype.kind == "c":
            raise InputError(f"{path}: {name} is complex, and quaternion components must be real.")
    if names != ("standard", "dual") and len(arrays) > 1 and not choices.variables:
        roles = [""] if len(names) == 1 else [" as the standard part", " as the dual part"]
        note(
            f"{path}: read " + " and ".join(a + b for a, b in zip(names, roles, strict=True)) + "."
        )
    with np.errstate(all="ignore"):
        if len(axes) > 1 and (versioned or all(array.ndim == 2 for array in data)):
            axes = {"last"}
        axis = axes.pop() if len(axes) == 1 else _settle_axis(data, choices, path, note)
        matrix = _assemble(data, axis, choices.scalar_last)
    level = max(rounding_level(array.dtype) for array in data)
    return Loaded(matrix, level, origin=int(path.suffix.lower() == ".mat"))
