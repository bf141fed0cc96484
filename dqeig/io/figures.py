"""Figures, drawn without a display and without touching Matplotlib's global state."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dqeig.algebra.arrays import Real
from dqeig.io.atomic import Writer
from dqeig.io.kinds import FileKind
from dqeig.io.tables import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PLOT_FILE = FileKind("a plot", (".png", ".pdf", ".svg"))
_UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}


def new_figure(width: float, height: float) -> "Figure":
    """Return an empty figure, sized in inches."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), layout="constrained")


def plain(label: str, math: bool = False) -> str:
    """Keep Matplotlib from reading a user's label as mathematics, unless that is asked for."""
    return printable(label) if math else printable(label).replace("$", r"\$")


def _drawable(font_file: str, characters: set[str]) -> set[str]:
    from matplotlib.font_manager import get_font

    try:
        known = get_font(font_file).get_charmap()
    except (OSError, RuntimeError):
        return set()
    return {character for character in characters if ord(character) in known}


def legible(figure: "Figure") -> "Figure":
    """Give text in any script an installed font that has it, or else write its code points."""
    from matplotlib import font_manager, text

    labels = [label for label in figure.findobj(text.Text) if not label.get_text().isascii()]
    missing = {character for label in labels for character in label.get_text()} - {"\n"}
    usual = font_manager.FontProperties()
    missing -= _drawable(font_manager.findfont(usual), missing)
    families = list(usual.get_family())
    for font in font_manager.fontManager.ttflist if missing else ():
        regular = font.style == "normal" and font.weight in (400, "normal")
        if regular and "Last Resort" not in font.name and (found := _drawable(font.fname, missing)):
            families.append(font.name)
            missing -= found
    for label in labels:
        label.set_fontfamily(families)
        label.set_text(label.get_text().translate({ord(c): f"<U+{ord(c):04X}>" for c in missing}))
    return figure


def figure_content(path: Path, figure: "Figure") -> Writer:
    """Return the writer of a figure in the format of this file name."""
    ending = PLOT_FILE.ending(path)
    return partial(figure.savefig, format=ending[1:], dpi=130, metadata=_UNDATED.get(ending))


def draw_spectrum(standard: Any, dual: Any, eigenvalues: Real) -> None:
    """Draw the two parts of the eigenvalues against their number, on two axes."""
    from matplotlib.ticker import MaxNLocator

    number = np.arange(1, len(eigenvalues) + 1)
    for axes, part, name in ((standard, 0, "standard part"), (dual, 1, "dual part")):
        size = 5 if len(number) <= 60 else 1.5
        axes.plot(number, eigenvalues[:, part], "o", markersize=size, color=f"C{part}")
        axes.set_ylabel(name)
        axes.grid(alpha=0.3)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    dual.set_xlabel("eigenvalue number")
    # Rounding noise would otherwise fill the axis, and look like structure.
    if (largest := np.abs(eigenvalues[:, 0]).max()) > 1e9 * np.abs(eigenvalues[:, 1]).max():
        dual.set_ylim(-1e-6 * largest, 1e-6 * largest)


def spectrum_figure(eigenvalues: Real, title: str) -> "Figure":
    """Return the figure of `solve --plot`."""
    figure = new_figure(7, 5)
    standard, dual = figure.subplots(2, 1, sharex=True)
    draw_spectrum(standard, dual, eigenvalues)
    figure.suptitle(plain(title))
    return legible(figure)
