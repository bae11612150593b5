"""Opens a run's folder and its trackers."""

import json
import logging
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from fuzzyasr.data.corpus import Corpus, OwnCorpus
from fuzzyasr.evaluation.sweep import add_to_sweep
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.runs.curves import CURVES, Curves
from fuzzyasr.runs.environment import note_environment
from fuzzyasr.runs.folder import claim, default_folder, short_hash
from fuzzyasr.runs.loggers import LoggerTracker, Trackers
from fuzzyasr.runs.tracking import WandbSettings, WandbTracker
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.files import file_digest, write_text
from fuzzyasr.utils.specs import Spec

log = logging.getLogger(__name__)


class Outcome(NamedTuple):
    folder: Path
    metrics: dict[str, Any]  # the content of metrics.json
    objective: float  # for a sweep: a WER that is not of test, or else NaN
    code: Sequence[str] = ()  # the user's classes that its checkpoint names


@dataclass(frozen=True)
class Output:
    """Where a run's results go, and what tells it from other runs."""

    job: str
    identity: Mapping[str, Any]
    config: dict[str, Any]  # as it was really used
    config_text: str
    folder: Path | None = None  # None: runs/LABEL-HASH
    wandb: WandbSettings = field(default_factory=WandbSettings)
    loggers: Sequence[Spec] = ()
    sweep_overrides: Mapping[str, str] | None = None  # None if it is not a job of a sweep
    code: Mapping[str, str] = field(default_factory=dict)  # a digest of each class of the user's
    guards: Mapping[str, Any] = field(default_factory=dict)  # as `claim` takes them

    @contextmanager
    def opened(self, label: str, facts: Mapping[str, str]) -> Iterator[tuple[Path, Tracker]]:
        """`facts` are digests of the inputs, which may change while the config stays the same.

        Of several processes, the first holds the folder and the trackers.
        """
        identity, wandb = {**self.identity, **facts}, self.wandb
        folder = self.folder or processes.from_first(
            lambda: default_folder(label, identity, self.guards)
        )
        if self.sweep_overrides is not None and not wandb.group:
            wandb = replace(wandb, group=folder.resolve().parent.name)
        with ExitStack() as stack:
            claimed = claim(folder, identity, self.guards)
            run_id = processes.from_first(lambda: stack.enter_context(claimed))
            if processes.rank():
                yield folder, Tracker()
                return
            write_text(folder / "config.yaml", self.config_text)
            self._note_code(folder)
            config = self.config | {"environment": note_environment(folder)}
            first = WandbTracker(wandb, folder, run_id, self.job, config)
            trackers: list[Tracker] = [stack.enter_context(first)]
            for spec in self.loggers:
                curves = Curves(folder / CURVES, writes=False)
                trackers.append(stack.enter_context(LoggerTracker(spec, folder, config, curves)))
            yield folder, Trackers(trackers, wandb.audio)
        if self.sweep_overrides is not None:
            add_to_sweep(folder, self.sweep_overrides)

    def _note_code(self, folder: Path) -> None:
        """An edit may mend a crash, so it does not refuse the folder. But old results are kept."""
        record = folder / "code.json"
        trained = (folder / "model.ckpt").exists() or any(folder.glob("stages/*"))
        if trained and record.exists():
            before = json.loads(record.read_text("utf-8"))
            if edited := [name for name in before if self.code.get(name) != before[name]]:
                log.warning(
                    "%s: %s has been edited since this run began, and what it has trained already "
                    "is kept; to train with the new code throughout, choose another run_dir",
                    *(folder, listing(edited)),
                )
        elif self.code:
            write_text(record, json.dumps(self.code, indent=2) + "\n")


def audio_facts(sets: Iterable[tuple[Corpus, Recordings]]) -> dict[str, str]:
    """Tells a user's corpus from its denoised copy, whose names and lengths are the same.

    The built-in corpora are known by name, as the first releases' run folders need.
    """
    splits = (split for corpus, split in sets if isinstance(corpus, OwnCorpus))
    paths = list(dict.fromkeys(u.path for split in splits for u in split.utterances))
    digests = processes.merged({path: file_digest(path) for path in processes.share(paths)})
    return {"audio": short_hash({"files": [digests[path] for path in paths]})} if paths else {}


def speech_facts(sets: Sequence[tuple[Corpus, Recordings]]) -> dict[str, str]:
    """The digests of the speech that a run on a checkpoint decodes."""
    return {"speech": " ".join(split.digest() for _, split in sets), **audio_facts(sets)}
