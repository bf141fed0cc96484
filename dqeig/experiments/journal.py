"""The record of an unfinished run: a line for each trial, kept in the user's cache folder."""

import contextlib
import json
import os
from pathlib import Path

from dqeig.experiments.provenance import digest
from dqeig.experiments.trial import Record
from dqeig.io.atomic import writing


class Journal:
    """`key` must cover all that the trials depend on. Lines carry a checksum that includes it."""

    def __init__(self, name: str, key: str) -> None:
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        self.key, self.path = key, cache / "dqeig" / "journals" / f"{name}-{key}.jsonl"

    def resume(self) -> list[Record]:
        """Return the trials that are done. A line that a kill has torn is left out."""
        with writing(self.path):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
            lines = self.path.read_bytes().splitlines()
        records = {}
        for line in lines:
            with contextlib.suppress(ValueError, TypeError, RecursionError):
                checksum, record = json.loads(line)
                if checksum == digest(self.key, record):
                    records[record["row"], record["trial"]] = record
        return list(records.values())

    def add(self, record: Record) -> None:
        """Append a trial, on a fresh line in case the last one is torn."""
        with writing(self.path), self.path.open("a", encoding="utf-8") as stream:
            stream.write("\n" + json.dumps([digest(self.key, record), record]))

    def discard(self) -> None:
        """Forget the run."""
        with writing(self.path):
            self.path.unlink(missing_ok=True)
