"""Numbers as YAML 1.2 spells them, wherever a config or an option expects one."""

import re
from typing import Any

INTEGER = r"[-+]?[0-9]{1,100}|0o[0-7]{1,100}|0x[0-9a-fA-F]{1,100}"
FLOAT = (
    r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?"
    r"|[-+]?\.(inf|Inf|INF)|\.(nan|NaN|NAN)"
)
GROUPED = r"[-+]?[1-9][0-9_]{0,99}"  # text in YAML 1.2, and a number where only a number can be


def whole(text: str) -> int:
    """Read an integer in base 10, 8 or 16."""
    return int(text, 0) if text.startswith(("0o", "0x")) else int(text.replace("_", ""))


def number(value: Any) -> Any:
    """Return the number that a text spells, quoted or not. Anything else comes back as it is."""
    text = value.strip() if isinstance(value, str) else ""
    if re.fullmatch(f"{INTEGER}|{GROUPED}", text):
        return whole(text)
    if re.fullmatch(FLOAT, text):
        return float(text.replace(".", "") if text[-1].isalpha() else text)
    return value


def count(value: Any) -> Any:
    """Do as `number`, and make a whole one such as `1e3` an integer."""
    value = number(value)
    return int(value) if isinstance(value, float) and value.is_integer() else value


# The options and parameters that dqeig itself reads as numbers.
_READERS = {"k": count, "n": count, "max_iter": count, "seed": count} | dict.fromkeys(
    ("tol", "cluster_tol", "gamma", "shift", "sparsity", "density", "spectrum"), number
)


def setting(name: str, value: Any) -> Any:
    """Return an option's or a parameter's value, or list of values, with its numbers read."""
    if isinstance(value, list):
        return [setting(name, item) for item in value]
    if name in _READERS:
        return _READERS[name](value)
    is_grouped = isinstance(value, str) and "_" in value and re.fullmatch(GROUPED, value)
    return whole(value) if is_grouped else value
