"""`dqeig bench`."""

from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dqeig.cli.console import emit_table, note
from dqeig.cli.options import Plugins, load_plugins
from dqeig.cli.progress import TrialCounter

if TYPE_CHECKING:
    from dqeig.experiments.tables import Layout


def _show(layout: "Layout") -> None:
    """Print a line for each row and method, so that many methods still fit a terminal."""
    keys, width = len(layout.keys), len(layout.measures)
    body = [
        [*(row[:keys] if i == 0 else [""] * keys), label, *row[keys + i * width :][:width]]
        for row in layout.body
        for i, label in enumerate(layout.labels)
    ]
    emit_table(layout.title, [*layout.keys, "method", *layout.measures], body, layout.foot)


def bench(
    configs: Annotated[
        list[Path],
        typer.Argument(
            metavar="CONFIG...",
            help="YAML files, or the shipped `table1`, `table2`, `table2_equal`, `figure1` and "
            "`section6_3`.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write. Default: results, or results/quick."),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Run a small version.")] = False,
    jobs: Annotated[
        int, typer.Option(metavar="N", help="Run N trials at a time, sharing out the BLAS threads.")
    ] = 1,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the trials on a Dask cluster.")
    ] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Start again, dropping an unfinished run's trials.")
    ] = False,
    plugins: Plugins = None,
) -> None:
    """Run experiments, and write their CSV and LaTeX tables.

    After an interruption, the same command continues where it stopped. Trials that do not converge
    are marked in the tables, and do not change the exit status.
    """
    from dqeig.experiments.runner import run_experiments
    from dqeig.experiments.tables import paper_layout

    load_plugins(plugins)
    counter = TrialCounter()
    runs = run_experiments(configs, out, quick, jobs, scheduler, fresh, note, counter)
    try:
        with closing(runs):
            while True:
                with counter.shown():
                    finished = next(runs, None)
                if finished is None:
                    break
                _show(paper_layout(finished.experiment, finished.summary))
                note(f"Wrote {finished.folder / finished.experiment.name}.*\n")
    except KeyboardInterrupt:
        note("Interrupted. The finished trials are kept, and the same command continues.")
        raise typer.Exit(130) from None
