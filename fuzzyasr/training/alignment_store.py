"""Where a run keeps its alignments: each stage's in a file of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fuzzyasr.training.alignments import Alignments
from fuzzyasr.utils import processes

_START = "before.stages"  # those of a checkpoint; no built-in stage has such a name


@dataclass(frozen=True)
class AlignmentStore:
    """`stages` are the run's so far, with the present one last."""

    folder: Path
    stages: Sequence[str]

    def latest(self) -> Alignments | None:
        paths = map(self._path, reversed([_START, *self.stages]))
        path = processes.from_first(lambda: next(filter(Path.exists, paths), None))
        return Alignments.load(path) if path else None

    def keep(self, alignments: Alignments) -> None:
        """As the present stage's."""
        alignments.save(self._path([_START, *self.stages][-1]))

    def keep_first(self, alignments: Alignments) -> None:
        """As those that any stage's take the place of."""
        alignments.save(self._path(_START))

    def begin_stage(self) -> None:
        """A stage that was stopped starts again from the alignments that it had then."""
        processes.from_first(lambda: self._path(self.stages[-1]).unlink(missing_ok=True))

    def adopt_shared_files(self, names: Mapping[str, str]) -> None:
        """In a run folder of format 4, a stage wrote over a shared file, after making a copy.

        `names` has the run's name for each built-in stage, which a subclass may have replaced.
        """
        shared = {
            "alignments.pt": ("untied.pt", _START, "tied"),
            "realigned.pt": ("before_cleanup.pt", "realign", "cleanup"),
        }
        for name, (copy_name, *writers) in shared.items():
            first_writer, second_writer = (names.get(writer, writer) for writer in writers)
            file, copy = self.folder / name, self.folder / copy_name
            if file.exists():
                file.replace(self._path(second_writer if copy.exists() else first_writer))
            if copy.exists():
                copy.replace(self._path(first_writer))

    def _path(self, stage: str) -> Path:
        return self.folder / f"{stage}.alignments"
