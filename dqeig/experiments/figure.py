"""The convergence figure, in the two panels of the paper's Figure 1."""

from typing import TYPE_CHECKING

import pandas as pd

from dqeig.io.figures import new_figure, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PANELS = (
    ("eigenvalue_error", "(a) Convergence of the eigenvalue", r"$|\lambda^{(k)}-\lambda|_{F^R}$"),
    ("residual", r"(b) Convergence of the error $e_\lambda$", r"$e_\lambda$"),
)


def convergence_figure(history: pd.DataFrame) -> "Figure":
    """Draw a curve for each row and method of the history table."""
    figure = new_figure(10, 4)
    keys = [
        key
        for key in history.loc[:, :"label"].columns
        if key != "method" and history[key].nunique() > 1
    ]
    names = [key for key in keys if key != "label"]
    for axes, (column, title, unit) in zip(figure.subplots(1, 2), _PANELS, strict=True):
        curves: list[object] = []
        labels = []
        for _, steps in history.groupby([*names, "label"], sort=False, dropna=False):
            first, style = steps.iloc[0], "o^sdv"[len(curves) % 5] + "-"
            values = steps[column].where(steps[column] > 0)
            curves += axes.plot(steps["step"], values, style, markersize=3.5, linewidth=1)
            label = ", ".join([first["label"], *(f"{key} = {first[key]}" for key in names)])
            labels.append(plain(label) + " (not converged)" * (not first["converged"]))
        if (history[column] > 0).any():
            axes.set_yscale("log")
        axes.set(title=title, xlabel="iteration $k$", ylabel=unit)
        axes.grid(alpha=0.3)
        axes.legend(curves, labels)
    return figure
