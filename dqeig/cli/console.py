"""Results to standard output, and everything else to standard error."""

import io
import os
import sys
from collections.abc import Iterable, Sequence
from typing import TextIO

import numpy as np

from dqeig.algebra.arrays import Mask, Real
from dqeig.errors import InputError
from dqeig.io.tables import printable

NOT_CONVERGED = 3
_MOST_ROWS, _ROWS_AT_EACH_END = 40, 12


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Whatever is written later, Python's own last flush included, must not fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if stream is sys.stdout and not isinstance(error, BrokenPipeError):
            raise InputError(f"Cannot write to standard output: {error.strerror}.") from None


def emit(text: str) -> None:
    """Print a result. If the reader has closed the pipe, the command goes on quietly."""
    _write(sys.stdout, text)


def note(message: str) -> None:
    """Print a line for the user."""
    _write(sys.stderr, printable(message) + "\n")


def warn(messages: Iterable[str]) -> None:
    """Print warnings."""
    for message in messages:
        note(f"Warning: {message}")


def emit_table(
    title: str, head: Sequence[str], body: Sequence[Sequence[str]], foot: str = ""
) -> None:
    """Print a table whose cells are plain text, and are never cut to fit the terminal."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for name in head:
        table.add_column(Text(printable(name)), justify="right", no_wrap=True)
    for row in body:
        table.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=10_000, force_terminal=Console().is_terminal).print(table)
    lines = [printable(title), *(line.rstrip() for line in text.getvalue().splitlines()), foot]
    emit("\n".join(filter(None, lines)) + "\n")


def _numbers(values: Real) -> list[str]:
    """Write a column with eight decimals where its size suits that, and else with exponents."""
    fixed = not values.any() or 0.1 <= np.abs(values).max() < 1e6
    return [format(value, "z.8f" if fixed else "z.7e") for value in values]


def emit_eigenvalues(
    title: str, values: Real, residuals: Real, converged: Mask, full: bool, foot: str = ""
) -> None:
    """Print eigenvalues. Of a long list only both ends are shown, unless `full` is set."""
    head = ["#", "standard", "dual", "residual"]
    columns = [[str(i + 1) for i in range(len(values))], *map(_numbers, values.T)]
    columns.append(["-" if np.isnan(residual) else f"{residual:.1e}" for residual in residuals])
    if not converged.all():
        head.append("")
        columns.append(["" if ok else "NOT CONVERGED" for ok in converged])
    body = [list(row) for row in zip(*columns, strict=True)]
    if len(body) > _MOST_ROWS and not full:
        hidden = len(body) - 2 * _ROWS_AT_EACH_END
        body[_ROWS_AT_EACH_END:-_ROWS_AT_EACH_END] = [["..."] * 4]
        foot = f"{hidden} rows are left out: see them with --full, --json or -o FILE.\n{foot}"
    emit_table(title, head, body, foot)
