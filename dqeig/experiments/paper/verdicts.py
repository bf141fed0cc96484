"""The verdicts on a claim, and how intervals decide between them."""

from collections.abc import Mapping
from typing import NamedTuple

from dqeig.experiments.intervals import Interval

REPRODUCED, NOT_REPRODUCED = "reproduced", "not reproduced"
INCONCLUSIVE, NOT_COMPARABLE, CONSISTENT = "inconclusive", "not comparable", "consistent with"
ENOUGH_TO_REFUTE = 10  # trials in a row; fewer say too little of a skewed measure's spread


class Verdict(NamedTuple):
    """One of the verdicts, and the figures behind it."""

    word: str
    reason: str


class NoEvidenceError(Exception):
    """The run lacks the rows that a claim is about."""


def span(values: list[float], form: str = ".2f") -> str:
    """Write the range of some values."""
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low} to {high}"


def estimates(rows: Mapping[str, Interval], form: str = ".2f") -> str:
    """Write the range of the rows' estimates."""
    return span([interval.estimate for interval in rows.values()], form)


def exact(holds: object, reason: str) -> Verdict:
    """Judge a claim in which chance has no part."""
    return Verdict(REPRODUCED if holds else NOT_REPRODUCED, reason)


def within(
    rows: Mapping[str, Interval], low: float, high: float, trials: int, reason: str
) -> Verdict:
    """Judge a claim that a measure lies between two bounds in every row.

    It is reproduced if every interval lies inside them, and not if one lies wholly outside.
    """
    doubtful = {name: row for name, row in rows.items() if not low <= row.low <= row.high <= high}
    against = {name: row for name, row in doubtful.items() if row.high < low or row.low > high}
    if not doubtful:
        bounds = [bound for row in rows.values() for bound in row[1:]]
        return Verdict(REPRODUCED, f"{reason} (all 95% intervals within {span(bounds, '.3g')})")
    if trials < 2:
        return Verdict(INCONCLUSIVE, f"{reason}, from a single trial in each row")
    name, row = next(iter((against or doubtful).items()))
    reason += f" (at {name} the 95% interval is {row.low:.3g} to {row.high:.3g})"
    if against and trials < ENOUGH_TO_REFUTE:
        return Verdict(INCONCLUSIVE, f"{reason}, but {trials} trials are too few to refute a claim")
    return Verdict(NOT_REPRODUCED if against else INCONCLUSIVE, reason)
