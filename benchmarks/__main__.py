"""`python -m benchmarks`: print the figures as Markdown."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from benchmarks import dense, few_pairs, pose_graphs, readers, small, stages
from dqeig.errors import unknown
from dqeig.experiments.provenance import hardware, versions


def main(
    parts: Annotated[
        list[str] | None, typer.Argument(help="The parts to run. Default: all.")
    ] = None,
    largest: Annotated[int, typer.Option(min=200, help="The largest dense order.")] = 2000,
    agents: Annotated[int, typer.Option(min=1001, help="The order of the sparse cases.")] = 100_000,
    rounds: Annotated[int, typer.Option(min=1, help="Timings of each contender.")] = 5,
    graphs: Annotated[Path | None, typer.Option(exists=True, help="A folder of g2o files.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Where to save the scaling plot.")] = None,
) -> None:
    """Parts: dense, variants, stages, steps, startup, busy, sparse, dominant, poses, readers."""
    n, sizes = min(1000, largest // 2 * 2), [size for size in dense.SIZES if size <= largest]
    available: dict[str, Callable[[], None]] = {
        "dense": lambda: dense.all_pairs(sizes, rounds, plot),
        "variants": lambda: dense.variants(n, rounds),
        "stages": lambda: stages.stages(n, rounds),
        "steps": lambda: small.power_steps(n, rounds),
        "startup": lambda: small.start_up(rounds),
        "busy": lambda: small.beside_a_busy_core(rounds),
        "sparse": lambda: few_pairs.sparse_formations(agents),
        "dominant": lambda: few_pairs.dominant_pair(min(500, n), rounds),
        "poses": lambda: pose_graphs.pose_graphs(graphs, rounds),
        "readers": lambda: readers.readers(rounds),
    }
    for part in set(parts or ()) - available.keys():
        raise typer.BadParameter(unknown("part", part, available))
    print("; ".join(f"{key}: {value}" for key, value in (hardware() | versions()).items()) + "\n")
    for part in parts or available:
        available[part]()


if __name__ == "__main__":
    typer.run(main)
