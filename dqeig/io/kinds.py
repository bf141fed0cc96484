"""A kind of file, known by the ending of its name."""

from dataclasses import dataclass
from pathlib import Path

from dqeig.errors import InputError


@dataclass(frozen=True)
class FileKind:
    """What messages call such a file, and the endings that it may have."""

    name: str
    endings: tuple[str, ...]

    def ending(self, path: Path) -> str:
        """Return the file's ending in lower case, which must be one of this kind's."""
        if (ending := path.suffix.lower()) not in self.endings:
            known = ", ".join(self.endings)
            raise InputError(f"{path}: the name of {self.name} must end in one of {known}.")
        return ending
