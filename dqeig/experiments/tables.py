"""The tidy table of trials, and its views: the summary, and the paper's layout."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from dqeig.experiments.config import Experiment
from dqeig.experiments.trial import Record
from dqeig.io.tables import latex_file, latex_text, paper_number

DAGGER = "†"
_MEASURES = ["e_lambda", "iterations", "seconds", "pairs"]
_LATEX_HEADS = {
    "n": "$n$",
    "sparsity": "$s$",
    "e_lambda": r"$e_\lambda$",
    "iterations": "$n_{iter}$",
    "seconds": "$time (s)$",
    "pairs": "$n_0$",
}


def row_keys(experiment: Experiment) -> list[dict[str, Any]]:
    """Return the values that name each row: n, the sparsity, and whatever else varies."""
    described = [row.problem.described() for row in experiment.rows]
    names = dict.fromkeys(name for values in described for name in values)
    varying = [name for name in names if len({str(values.get(name)) for values in described}) > 1]
    columns = list(dict.fromkeys(["n", "sparsity", *varying]))
    return [
        {name: str(v) if isinstance(v := values.get(name), list) else v for name in columns}
        for values in described
    ]


def trials_table(experiment: Experiment, records: list[Record]) -> pd.DataFrame:
    """Return a row for each trial and method, given records in order."""
    keys = row_keys(experiment)
    return pd.DataFrame(
        {
            "row": record["row"],
            **keys[record["row"]],
            **{name: method[name] for name in ("method", "label")},
            **{name: record[name] for name in ("trial", "seed")},
            **{name: method[name] for name in (*_MEASURES, "converged", "warnings")},
        }
        for record in records
        for method in record["methods"]
    )


def summary_table(trials: pd.DataFrame) -> pd.DataFrame:
    """Average over all trials, converged or not, and count those that converged."""
    groups = trials.groupby(["row", "label"], sort=False)
    summary = groups.head(1).loc[:, :"label"].reset_index(drop=True)
    for name in _MEASURES:
        summary[name] = groups[name].agg(lambda values: values.mean(skipna=False)).to_numpy()
    summary["trials"] = groups.size().to_numpy()
    summary["converged"] = groups["converged"].sum().to_numpy()
    return summary.drop(columns="row")


def key_text(name: str, value: Any) -> str:
    """Write the value of a row's key."""
    if value is None:
        return ""
    return f"{100 * value:.6g}%" if name == "sparsity" else str(value)


def measure_text(measured: Any, name: str) -> str:
    """Write a measure of a summary row as the paper would, marked if some trial failed."""
    value, failed = measured[name], measured["trials"] - measured["converged"]
    text = f"{value:.2f}" if name in ("iterations", "pairs") else paper_number(value)
    return f"{text}{DAGGER}{failed}" if failed else text


def footnote(summary: pd.DataFrame) -> str:
    """Explain the mark, if the table has one."""
    if (summary["converged"] == summary["trials"]).all():
        return ""
    trials = summary["trials"].max()
    return f"{DAGGER}k: k of the {trials} trials did not converge. They are included in the mean."


@dataclass(frozen=True)
class Layout:
    """A table as in the paper: key columns, then the same measures under each method's label."""

    title: str
    keys: list[str]
    labels: list[str]
    measures: list[str]
    body: list[list[str]]
    foot: str


def paper_layout(experiment: Experiment, summary: pd.DataFrame) -> Layout:
    """Arrange a summary with a line for each row of the grid."""
    keys, measures = row_keys(experiment), list(experiment.config.columns)
    names = [name for name in keys[0] if any(key[name] is not None for key in keys)]
    labels = [entry.label for entry in experiment.rows[0].entries]
    measured = iter(summary.to_dict("records"))
    body = []
    for key in keys:
        cells = [key_text(name, key[name]) for name in names]
        for _, method in zip(labels, measured, strict=False):
            cells += [measure_text(method, name) for name in measures]
        body.append(cells)
    title = (experiment.config.title or experiment.name) + " (quick run)" * experiment.quick
    return Layout(title, names, labels, list(measures), body, footnote(summary))


def _latex_cell(text: str) -> str:
    number, dagger, failed = text.partition(DAGGER)
    return latex_text(number) + f"$^{{\\dagger {failed}}}$" * bool(dagger)


def latex(layout: Layout) -> str:
    """Return the table with the paper's grouped headers."""
    heads = [_LATEX_HEADS.get(name) or latex_text(name) for name in layout.keys]
    top = [f"\\raisebox{{-1.4ex}}[0pt][0pt]{{{head}}}" for head in heads]
    span = len(layout.measures)
    top += [f"\\multicolumn{{{span}}}{{c}}{{{latex_text(label)}}}" for label in layout.labels]
    second = [""] * len(heads) + [_LATEX_HEADS[m] for m in layout.measures] * len(layout.labels)
    body = [[_latex_cell(cell) for cell in row] for row in layout.body]
    foot = layout.foot.replace(f"{DAGGER}k: k", r"$^{\dagger k}$ $k$")
    return latex_file(latex_text(layout.title), [top, second], body, foot)
