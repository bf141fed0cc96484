"""`dqeig formation`."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from dqeig.cli.console import NOT_CONVERGED, emit, emit_eigenvalues, emit_table, note, warn
from dqeig.cli.options import AsJson, ClusterTol, check_outputs
from dqeig.cli.progress import activity
from dqeig.io.atomic import Writer, write_files
from dqeig.io.figures import PLOT_FILE, figure_content
from dqeig.io.shipped import find_config
from dqeig.io.tables import json_text, printable


def _show(name: str, report: dict[str, Any]) -> None:
    rate, several = report["convergence_rate"], report["components"] > 1
    facts = {
        "agents": report["agents"],
        "edges": report["edges"],
        "components": report["components"],
        "balanced": "yes: every loop closes"
        if report["balanced"]
        else "no: some loops do not close",
        "algebraic connectivity": f"{report['algebraic_connectivity']:.6g}"
        + " (not connected)" * several,
        "convergence rate": f"{rate:.6g} (time constant {1 / rate:.4g})" if rate else "none",
        "rms misfit": f"{report['rms_rotation_deg']:.4g}° in rotation, "
        f"{report['rms_translation']:.4g} in translation",
    }
    if several and rate:
        facts["convergence rate"] += ", in the slowest component"
    if run := report.get("simulation"):
        facts["simulated decay rate"] = (
            f"{run['measured_rate']:.4g} (λ₂ predicts {run['predicted_rate']:.4g})"
        )
    emit(printable(name) + "\n" + "".join(f"  {key:<24}{value}\n" for key, value in facts.items()))
    values = np.array(report["eigenvalues"])
    converged = np.full(len(values), report["converged"])
    emit_eigenvalues("\nLowest eigenvalues", values, np.array(report["residuals"]), converged, True)
    if worst := report["worst_edges"]:
        body = [
            [str(e["from"]), str(e["to"]), f"{e['rotation_deg']:.4f}", f"{e['translation']:.4g}"]
            for e in worst
        ]
        emit_table("\nWorst-fitting edges", ["from", "to", "rotation (°)", "translation"], body)


def formation(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="A .g2o pose graph, a .yaml formation, or the shipped `formation` or "
            "`formation_inconsistent`.",
        ),
    ],
    k: Annotated[
        int | None,
        typer.Option("-k", metavar="K", help="How many of the lowest eigenvalues. Default: 4."),
    ] = None,
    poses: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write each agent's recovered pose (.g2o, .csv)."),
    ] = None,
    simulate: Annotated[
        bool,
        typer.Option(
            "--simulate", help="Run the control law from a disturbed start, and measure its rate."
        ),
    ] = False,
    seed: Annotated[int, typer.Option(metavar="S", min=0, help="The seed of the disturbance.")] = 0,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the formation (.png, .pdf, .svg).")
    ] = None,
    balance_tol: Annotated[
        float | None,
        typer.Option(
            metavar="T",
            help="The error of one measurement that still counts as consistent, in radians and in "
            "edge lengths. Default: 1e-5.",
        ),
    ] = None,
    cluster_tol: ClusterTol = None,
    as_json: AsJson = False,
) -> None:
    """Analyse a formation or a pose graph: its spectrum, its consistency and its poses."""
    import dqeig.formation as library
    from dqeig.formation.analysis import BALANCE_TOL
    from dqeig.formation.files import POSE_FILE, poses_content

    file = find_config(file)
    check_outputs([file], (poses, POSE_FILE), (plot, PLOT_FILE))
    with activity(f"Analysing {file.name}") as progress:
        analysis = library.analyze(
            library.load(file, note=note),
            k,
            balance_tol=BALANCE_TOL if balance_tol is None else balance_tol,
            cluster_tol=cluster_tol,
            progress=progress,
        )
        run = library.simulate(analysis, seed, progress) if simulate else None
        files: dict[Path, Writer | str] = {poses: poses_content(poses, analysis)} if poses else {}
        if plot:
            files[plot] = figure_content(plot, library.plot(analysis, run))
    report = analysis.summary()
    if run:
        report["simulation"] = {
            "measured_rate": run.measured_rate,
            "predicted_rate": run.predicted_rate,
        }
    try:
        write_files(files)
    finally:  # a full disk should not cost the report too
        if as_json:
            emit(json_text(report))
        else:
            _show(file.name, report)
        warn(analysis.warnings)
    if not analysis.converged:
        raise typer.Exit(NOT_CONVERGED)
