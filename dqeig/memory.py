"""Refuse work that cannot fit in memory, before anything is allocated for it."""

import contextlib
import sys
from pathlib import Path

from dqeig.errors import InputError

_ALWAYS_FITS = 32 * 2**20
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_bytes() -> int:
    """Return what this process can still allocate, under any `ulimit` or container limit."""
    import psutil

    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        import resource

        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                room.append(limit - taken)
        for name in _CGROUP_LIMITS:
            with contextlib.suppress(OSError, ValueError):
                room.append(int(Path(name).read_text()) - used.rss)
    return max(0, int(min(room)))


def format_bytes(count: float) -> str:
    """Write a size in decimal units."""
    for unit in ("kB", "MB", "GB", "TB", "PB"):
        count = min(count, 1e300) / 1000
        if count < 1000:
            return f"{count:.3g} {unit}"
    return f"{count:.3g} PB"


def fits(needed: float) -> bool:
    """Tell whether this many bytes can be allocated."""
    return needed <= _ALWAYS_FITS or needed <= available_bytes()


def require_memory(needed: float, task: str, remedy: str = "") -> None:
    """Raise `InputError` if `task` needs more bytes than there are."""
    if not fits(needed):
        raise InputError(
            f"{task} needs about {format_bytes(needed)} of memory, and "
            f"{format_bytes(available_bytes())} is available. {remedy}".strip()
        )
