"""The paper's claims, each with the rule that judges it from measured results."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from dqeig.experiments.evidence import Run, published, published_table

REPRODUCED, NOT_REPRODUCED, NOT_COMPARABLE = "reproduced", "not reproduced", "not comparable"
_DIRECT = ("eddcam-paper", "eddcam")


class Verdict(NamedTuple):
    """One of the three verdicts, and the figures behind it."""

    word: str
    reason: str


class NoEvidenceError(Exception):
    """The run lacks the rows that a claim is about."""


def _verdict(holds: object, reason: str) -> Verdict:
    return Verdict(REPRODUCED if holds else NOT_REPRODUCED, reason)


def _column(run: Run, method: str, measure: str, n: int | None = None) -> "pd.Series[float]":
    rows = run.summary[run.summary["method"] == method]
    rows = rows if n is None else rows[rows["n"] == n]
    if rows.empty:
        raise NoEvidenceError(f"no row with n = {n} was run")
    if failed := int((rows["trials"] - rows["converged"]).sum()):
        raise NoEvidenceError(f"{failed} trials of `{method}` did not converge, and skew its means")
    return rows.set_index(["n", "sparsity"])[measure]


def _span(values: "pd.Series[float]", form: str = ".2f") -> str:
    low, high = (format(value, form) for value in (values.min(), values.max()))
    return low if low == high else f"{low} to {high}"


def _ratio(run: Run, method: str, other: str, measure: str, n: int | None) -> "pd.Series[float]":
    return _column(run, method, measure, n) / _column(run, other, measure, n)


def _aitken_saves(measure: str, run: Run) -> Verdict:
    ratio = _ratio(run, "adcam", "dcam", measure, None)
    worse = ", ".join(str(n) for n in ratio[ratio >= 1].index.get_level_values("n"))
    reason = f"ADCAM-PM takes {_span(ratio)} of DCAM-PM's {measure}"
    return _verdict(not worse, reason + f", and saves nothing at n = {worse}" * bool(worse))


def _iteration_counts(large: bool, run: Run) -> Verdict:
    paper = published_table("table1")
    assert paper is not None
    both = run.summary.merge(paper, on=["n", "method"], suffixes=("", "_paper"))
    both = both[(both["n"] >= 500) == large]
    if both.empty:
        raise NoEvidenceError("these rows were not run")
    ratio = both["iterations"] / both["iterations_paper"]
    close, reason = (
        ((ratio - 1).abs() <= 0.1).all(),
        f"the counts are {_span(ratio)} of the paper's",
    )
    if close or large:
        return _verdict(close, reason + " (within 10% counts as a match)")
    return Verdict(NOT_COMPARABLE, reason + ", which does not say how its matrices are drawn")


def _figure(run: Run) -> Verdict:
    steps = {}
    for column in ("eigenvalue_error", "residual"):
        reached = run.details[run.details[column] <= 1e-8].groupby("method")["step"].min()
        steps[column] = [reached.get(method, np.inf) for method in ("adcam", "dcam")]
    (a, b), (c, d) = steps.values()
    reason = (
        f"1e-8 is reached in {a} steps against {b} by the eigenvalue, and {c} against {d} by e_λ"
    )
    return _verdict(a < b and c < d, reason)


def _dcama_time(n: int, run: Run) -> Verdict:
    share = published()["statements"]["dcama_share_of_pm_time"][n]
    ratio = _ratio(run, "dcama", "pm", "seconds", n)
    steps = _ratio(run, "dcama", "pm", "iterations", n)
    reason = f"it takes {_span(100 * ratio, '.0f')}% of PM's time, in {_span(100 * steps, '.0f')}%"
    return _verdict((ratio <= share).all(), reason + " of its steps")


def _same_accuracy(run: Run) -> Verdict:
    ratio = _ratio(run, "dcama", "pm", "e_lambda", 10)
    return _verdict(ratio.between(0.5, 2).all(), f"its e_λ is {_span(ratio)} of PM's")


def _better_accuracy(run: Run) -> Verdict:
    ratio = _ratio(run, "dcama", "pm", "e_lambda", 100)
    return _verdict((ratio < 0.5).all(), f"its e_λ is {_span(ratio)} of PM's")


def _accuracy_from_tolerances(run: Run) -> Verdict:
    ratio = _ratio(run, "dcama", "pm", "e_lambda", 100)
    reason = f"its e_λ is {_span(ratio, '.3f')} of PM's, but its tolerance is 0.01 of PM's too"
    return Verdict(NOT_COMPARABLE, reason)


def _eddcam_error(run: Run) -> Verdict:
    worst = [_column(run, method, "e_lambda").max() for method in _DIRECT]
    reason = f"the worst row has {worst[0]:.1e} for `eddcam-paper`, and {worst[1]:.1e} for `eddcam`"
    return _verdict(worst[0] < published()["statements"]["eddcam_error_below"], reason)


def _eddcam_beats(measure: str, run: Run) -> Verdict:
    best = pd.concat([_column(run, m, measure) for m in ("pm", "dcama")], axis=1).min(axis=1)
    paper, tuned = (best / _column(run, method, measure) for method in _DIRECT)
    form = ".1f" if measure == "seconds" else ".0e"
    reason = f"`eddcam-paper` leads the better power method by a factor of {_span(paper, form)}"
    return _verdict((paper > 1).all(), f"{reason}, and `eddcam` by {_span(tuned, form)}")


def _eddcam_seconds(run: Run) -> Verdict:
    seconds = _column(run, "eddcam-paper", "seconds").groupby("n").max()
    limits = published()["statements"]["eddcam_seconds_below"]
    figures = [f"{t:.2g} s at n = {n} (paper: {limits.get(n, 'none')})" for n, t in seconds.items()]
    return Verdict(NOT_COMPARABLE, "another machine and language; here up to " + ", ".join(figures))


def _power_fails(run: Run) -> Verdict:
    rows = run.summary[run.summary["method"].isin(["pm", "dcama"])]
    converged, trials = int(rows["converged"].sum()), int(rows["trials"].sum())
    return _verdict(not converged, f"{converged} of {trials} runs of PM and DCAMA-PM converged")


def _cycle_values(run: Run, method: str) -> "np.ndarray[tuple[int, ...], np.dtype[np.float64]]":
    rows = run.details[(run.details["method"] == method) & (run.details["n"] == 5)]
    if len(rows) != 5:
        raise NoEvidenceError("the cycle with n = 5 was not run")
    return rows[["standard", "dual"]].to_numpy(dtype=np.float64)


def _cycle_solved(run: Run) -> Verdict:
    printed = published()["statements"]["cycle_eigenvalues"]
    gap = max(np.abs(_cycle_values(run, method) - printed).max() for method in _DIRECT)
    return _verdict(gap <= 5e-5, f"both forms are within {gap:.1e} of the four printed decimals")


def _cycle_formula(run: Run) -> Verdict:
    cosines = np.sort(np.cos(2 * np.pi * np.arange(5) / 5))[::-1]
    factor = pd.Series(_cycle_values(run, "eddcam")[:, 0] / cosines)
    reason = f"they are {_span(factor)} times that, as are the values that the paper prints"
    return _verdict(np.allclose(factor, 1), reason)


@dataclass(frozen=True)
class Claim:
    """A claim, the experiment that tests it, and the rule."""

    text: str
    experiment: str
    rule: Callable[[Run], Verdict]

    def judge(self, run: Run | str) -> Verdict:
        """Apply the rule to a run, or pass on why there is none."""
        try:
            return Verdict(NOT_COMPARABLE, run) if isinstance(run, str) else self.rule(run)
        except NoEvidenceError as gap:
            return Verdict(NOT_COMPARABLE, str(gap))


_TIME_10 = "At n = 10, DCAMA-PM takes under 4% of PM's time"
_TIME_100 = "At n = 100, DCAMA-PM takes 15% of PM's time"
_ACCURACY_100 = "At n = 100, DCAMA-PM is more accurate than PM"
CLAIMS = (
    Claim("Aitken extrapolation saves iterations", "table1", partial(_aitken_saves, "iterations")),
    Claim("Aitken extrapolation saves time", "table1", partial(_aitken_saves, "seconds")),
    Claim("Table 1's iteration counts, n ≥ 500", "table1", partial(_iteration_counts, True)),
    Claim("Table 1's iteration counts, n ≤ 100", "table1", partial(_iteration_counts, False)),
    Claim("The extrapolated sequence converges faster", "figure1", _figure),
    Claim(_TIME_10, "table2", partial(_dcama_time, 10)),
    Claim(_TIME_100, "table2", partial(_dcama_time, 100)),
    Claim(f"{_TIME_100}, at equal tolerances", "table2_equal", partial(_dcama_time, 100)),
    Claim("At n = 10, DCAMA-PM is as accurate as PM", "table2", _same_accuracy),
    Claim(_ACCURACY_100, "table2", _accuracy_from_tolerances),
    Claim(f"{_ACCURACY_100}, at equal tolerances", "table2_equal", _better_accuracy),
    Claim("EDDCAM-EA's mean e_λ is below 1e-9", "table2", _eddcam_error),
    Claim("EDDCAM-EA is the most accurate", "table2", partial(_eddcam_beats, "e_lambda")),
    Claim("EDDCAM-EA is the fastest", "table2", partial(_eddcam_beats, "seconds")),
    Claim("EDDCAM-EA's times in seconds", "table2", _eddcam_seconds),
    Claim("The power method fails on section 6.3's matrix", "section6_3", _power_fails),
    Claim("EDDCAM-EA finds that matrix's five eigenvalues", "section6_3", _cycle_solved),
    Claim("Their standard parts are cos(2πj/5)", "section6_3", _cycle_formula),
)
