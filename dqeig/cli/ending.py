"""How `solve` and `formation` end: write the files, print the result, and give the status."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import typer

from dqeig.cli import NOT_CONVERGED
from dqeig.cli.streams import is_heard, note, warn
from dqeig.io.atomic import Writer, write_files

# For each file, what it holds, and the function that prepares its content.
Outputs = Mapping[Path | None, tuple[str, Callable[[Path], Writer | str]]]


def finish(
    outputs: Outputs, show: Callable[[], None], warnings: Sequence[str], converged: bool
) -> None:
    """Write the outputs that have a path. The result is shown even if that fails."""
    asked = {path: output for path, output in outputs.items() if path}
    try:
        write_files({path: prepare(path) for path, (_, prepare) in asked.items()})
    finally:
        show()
        warn(warnings)
    for path, (what, _) in asked.items() if is_heard() else ():
        note(f"Wrote {path}: {what}{'' if converged else ', marked as not converged'}.")
    if not converged:
        raise typer.Exit(NOT_CONVERGED)
