"""A run's curves on disk, one line a point, so that they outlive a killed process."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path

CURVES = "curves.jsonl"


class Curves:
    def __init__(self, path: Path, writes: bool = True) -> None:
        """Where several trackers follow one run, only one of them `writes`."""
        self.path, self.writes = path, writes
        self.points: dict[tuple[str, int], dict[str, float]] = {}
        text = path.read_text("utf-8", "replace") if path.exists() else ""
        self._torn = not text.endswith("\n") and bool(text)
        for line in text.splitlines():
            with contextlib.suppress(ValueError, LookupError):  # a line that a kill cut short
                values = json.loads(line)
                self.points[values.pop("stage"), values.pop("step")] = values

    def add(self, stage: str, step: int, values: Mapping[str, float]) -> bool:
        """False if the point is there: a resumed stage repeats the steps since its last save."""
        if (stage, step) in self.points:
            return False
        self.points[stage, step] = dict(values)
        if not self.writes:
            return True
        line = json.dumps({"stage": stage, "step": step, **values})
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" * self._torn + line + "\n")
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(self.path)) from None
        self._torn = False
        return True
