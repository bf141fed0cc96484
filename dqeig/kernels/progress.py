"""How long kernels report: a line of text for a stage, and the share of it that is done."""

from collections.abc import Callable
from typing import TypeAlias

Report: TypeAlias = Callable[[str], object]
Progress: TypeAlias = Callable[[float], object]


def quiet(_: object) -> None:
    """Report nothing."""


def stage(report: Report, name: str) -> Progress:
    """Announce a stage, and return the function that reports how far it has come."""
    report(name)
    return lambda done: report(f"{name}, {done:.0%}")
