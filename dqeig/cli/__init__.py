"""The command line. Each subcommand parses, calls the library, and prints."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from dqeig.cli.bench import bench
from dqeig.cli.console import emit, note
from dqeig.cli.formation import formation
from dqeig.cli.generate import generate
from dqeig.cli.solve import SolveCommand, solve
from dqeig.errors import ConvergenceWarning, InputError
from dqeig.kernels import level
from dqeig.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(generate)
app.command(cls=SolveCommand)(solve)
app.command()(bench)
app.command()(formation)


def _show_version(asked: bool) -> None:
    if asked:
        emit(f"dqeig {__version__}\nkernels: {level.description()}\n")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Eigenvalues of dual quaternion Hermitian matrices, formations and pose graphs.

    To start: `dqeig generate cycle -o m.npz && dqeig solve m.npz`

    Exit status: 0 done, 2 bad input, 3 not converged, 130 interrupted.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, and exit with its status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            app(arguments, prog_name="dqeig")
    except InputError as error:
        note(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        note("Error: out of memory. Ask for fewer pairs with -k, or use a smaller problem.")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
