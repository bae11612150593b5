"""The report, which is whole up to the latest step whenever the check is stopped."""

import threading
from collections.abc import Sequence
from pathlib import Path

from benchmarks.gpu_check.commands import Done
from fuzzyasr.evaluation.markdown import markdown_table

_LAST_LINES = 40  # of the output of a step that failed


class Report:
    def __init__(self, path: Path | None) -> None:
        self.path, self.failed, self._lock = path, list[str](), threading.RLock()
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("")

    def add(self, *paragraphs: str) -> None:
        text = "".join(f"{paragraph.strip()}\n\n" for paragraph in paragraphs)
        with self._lock:
            print(text, end="", flush=True)
            if self.path:
                with self.path.open("a", encoding="utf-8") as file:
                    file.write(text)

    def table(self, head: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
        self.add(markdown_table(head, rows))

    def passed(self, name: str, done: Done) -> bool:
        """A failure is noted, with the end of its output."""
        if not done.ok:
            self.failed.append(name)
            tail = "\n".join(done.output.splitlines()[-_LAST_LINES:])
            self.add(f"**FAILED: {name}** ({done.fault})", *([f"```\n{tail}\n```"] if tail else []))
        return done.ok

    def finish(self, seconds: float) -> None:
        verdict = f"Failed: {'; '.join(self.failed)}." if self.failed else "Nothing failed."
        self.add("## Verdict", f"{verdict} It took {seconds / 60:.1f} minutes.")
