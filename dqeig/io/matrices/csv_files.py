"""A matrix as CSV: the header `row,col,w,x,y,z,dw,dx,dy,dz`, then an entry on each line."""

import csv
import re
from array import array
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

import numpy as np

from dqeig.algebra.arrays import COMPONENTS, Index, Real
from dqeig.algebra.quaternion import conjugate
from dqeig.algebra.sparse import DENSE_UP_TO, MAX_ORDER, Matrix, SparseMatrix
from dqeig.errors import InputError, Note, brief
from dqeig.io.matrices.stored import Choices, Loaded
from dqeig.io.source import check_version_comment, numbered_lines, read_text

COLUMNS = ("row", "col", *COMPONENTS)
_ALIASES = {"column": "col"}
_HEADER_WITHIN = 100
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.replace('"', "").split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _find_header(lines: Iterator[tuple[int, str]], path: Path) -> tuple[str, list[str]]:
    """Skip any title, and return the delimiter and the names of the columns."""
    nearest = ""
    for (number, line), _ in zip(lines, range(_HEADER_WITHIN), strict=False):
        for delimiter in ",;\t| ":
            names = [cell.strip(" \t#%'").lower() for cell in _cells(line.lstrip("#% "), delimiter)]
            names = [_ALIASES.get(name, name) for name in names]
            missing = [name for name in COLUMNS if name not in names]
            if not missing:
                for name in COLUMNS:
                    if names.count(name) > 1:
                        raise InputError(f"{path}, line {number}: two columns are named {name}.")
                return delimiter, names
            if (
                len(missing) <= 8
                and not nearest
                and {"row", "col", "w"} & set(names)
                and len(names) > 2
            ):
                nearest = f" Line {number} lacks {', '.join(missing)}."
    raise InputError(f"{path} has no header with the columns {','.join(COLUMNS)}.{nearest}")


class _DecimalMarks:
    """Watches for points and commas that could be thousands separators."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[int, str]] = {}
        self.proven: set[str] = set()  # marks seen where no thousands separator could stand

    def observe(self, number: int, fields: str) -> None:
        for mark in ",.":
            if mark in fields and mark not in self.proven:
                marked = [field.strip() for field in fields.split("\n") if mark in field]
                self.first.setdefault(mark, (number, marked[0]))
                if not all(map(_THOUSANDS.fullmatch, marked)):
                    self.proven.add(mark)

    def check(self, delimiter: str, path: Path, note: Note) -> None:
        """Refuse a file that leaves a comma's meaning open, and say how a likely one was read."""
        for mark, (number, field) in self.first.items():
            place, unsure = f"{path}, line {number}: {brief(field)}", mark not in self.proven
            if mark == "," and ("." in self.first or (unsure and delimiter != ";")):
                raise InputError(
                    f"{place} is ambiguous, as its comma could mark decimals or thousands. Write "
                    "all numbers with a decimal point and no thousands separator."
                )
            if unsure and delimiter == ";":
                note(f"{place} and its like were read as decimals, not as thousands.")


def _parse(text: str, path: Path, note: Note) -> tuple[Real, Index]:
    """Return the numbers in the order of `COLUMNS`, and the line that each entry is on."""
    lines = numbered_lines(text, path)
    delimiter, names = _find_header(lines, path)
    picks = [names.index(name) for name in COLUMNS]
    numbers, places = array("d"), array("q")
    marks = _DecimalMarks()
    for number, line in lines:
        if line.lstrip(' \t"').startswith(("#", "%")) or not line.strip(' \t,;|"'):
            continue
        cells = _cells(line, delimiter)
        if len(cells) <= max(picks) or "".join(cells[len(names) :]).strip():
            hint = ""
            if delimiter == "," and len(cells) > len(names):
                hint = " With decimal commas, separate the columns by semicolons."
            raise InputError(
                f"{path}, line {number}: {len(cells)} fields under {len(names)} headings.{hint}"
            )
        fields = [cells[pick] for pick in picks]
        joined = "\n".join(fields)
        marks.observe(number, joined)
        try:
            if "_" in joined:
                raise ValueError
            numbers.extend(map(float, joined.replace(",", ".").split("\n")))
        except ValueError:
            name, field = next(p for p in zip(COLUMNS, fields, strict=True) if not _is_number(p[1]))
            if [cell.strip().lower() for cell in fields] == list(COLUMNS):
                continue  # the header again, from files put end to end
            what = f"{brief(field.strip())} is not a number" if field.strip() else "it is empty"
            raise InputError(f"{path}, line {number}, column {name}: {what}.") from None
        places.append(number)
    marks.check(delimiter, path, note)
    if not places:
        raise InputError(f"{path} has a header and no entries.")
    return np.frombuffer(numbers).reshape(-1, len(COLUMNS)), np.frombuffer(places, dtype=np.int64)


def _is_number(field: str) -> bool:
    try:
        float(field.replace(",", "."))
    except ValueError:
        return False
    return "_" not in field


def _refuse_first(bad: Real, table: Real, places: Index, path: Path, rule: str) -> None:
    for entry, column in np.argwhere(bad)[:1]:
        raise InputError(
            f"{path}, line {places[entry]}, column {COLUMNS[column]}: "
            f"{table[entry, column]:.15g} {rule}."
        )


def _indices(table: Real, places: Index, path: Path) -> tuple[Index, Index, int]:
    """Return the entries' rows and columns from 0, and whether the file counts from 0 or 1."""
    indices = table[:, :2]
    origin = int(indices.min() > 0)
    last = MAX_ORDER - 1 + origin
    bad = (indices < 0) | (indices > last) | (indices % 1 != 0)
    _refuse_first(bad, table, places, path, f"is not an index from {origin} to the limit, {last}")
    row, col = (indices.astype(np.int64) - origin).T
    return row, col, origin


def _mirrored(n: int, row: Index, col: Index, values: Real, path: Path, note: Note) -> SparseMatrix:
    """Return the matrix of distinct entries, with any missing mirror images filled in."""
    alone = ~np.isin(col * n + row, row * n + col)
    if alone.any() and (~alone & (row != col)).any():
        note(f"{path} lists both triangles, but {alone.sum()} entries once. Those were mirrored.")
    return SparseMatrix(
        n,
        np.concatenate([row, col[alone]]),
        np.concatenate([col, row[alone]]),
        np.concatenate([values, conjugate(values[alone])]),
    )


def read_csv(path: Path, choices: Choices, note: Note) -> Loaded:
    """Read a matrix. An entry whose mirror image is not listed stands for both."""
    text = read_text(path, note)
    check_version_comment(text, path)
    if choices.scalar_last:
        raise InputError(f"{path}: CSV columns go by name, so --scalar-last does not apply.")
    table, places = _parse(text, path, note)
    del text
    _refuse_first(~np.isfinite(table), table, places, path, "is not finite")
    row, col, origin = _indices(table, places, path)
    n = int(max(row.max(), col.max())) + 1
    note(f"{path}: indices read as counting from {origin}, so n = {n}.")

    _, first, owner = np.unique(row * n + col, return_index=True, return_inverse=True)
    for entry in np.flatnonzero((table[:, 2:] != table[first[owner], 2:]).any(1))[:1]:
        raise InputError(
            f"{path}, line {places[entry]}: entry ({row[entry] + origin}, {col[entry] + origin}) "
            f"conflicts with the duplicate on line {places[first[owner[entry]]]}."
        )
    matrix = _mirrored(n, row[first], col[first], table[first, 2:], path, note)
    is_dense = n <= DENSE_UP_TO or 4 * len(matrix.values) > n * n
    return Loaded(matrix.to_dense() if is_dense else matrix, origin=origin)


def write_csv(matrix: Matrix, stream: BinaryIO) -> None:
    """Write the non-zero entries, from 0, and the whole diagonal's two ends to fix the order."""
    n = len(matrix)
    if not isinstance(matrix, SparseMatrix):
        row, col = np.nonzero(matrix.any(axis=2))
        matrix = SparseMatrix(n, row, col, matrix[row, col])
    # Zeros are added at the mirror images too, so that a reader mirrors nothing.
    row, col = np.r_[matrix.row, matrix.col, 0, n - 1], np.r_[matrix.col, matrix.row, 0, n - 1]
    padding = np.zeros((len(row) - len(matrix.row), 8))
    matrix = SparseMatrix(n, row, col, np.concatenate([matrix.values, padding]))
    stream.write(",".join(COLUMNS).encode() + b"\n")
    for start in range(0, len(matrix.row), 10_000):
        chunk = [
            a[start : start + 10_000].tolist() for a in (matrix.row, matrix.col, matrix.values)
        ]
        rows = (f"{i},{j},{','.join(map(repr, v))}\n" for i, j, v in zip(*chunk, strict=True))
        stream.write("".join(rows).encode())
