"""One W&B run for a whole job. It never waits for a login."""

import contextlib
import importlib.util
import logging
import netrc
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

import numpy as np
import soundfile
from matplotlib.figure import Figure
from torch import Tensor

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.plots.recognition import png
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.metrics.scores import Results
from fuzzyasr.runs.curves import CURVES, Curves
from fuzzyasr.runs.offline_logs import records_in
from fuzzyasr.runs.score_names import named_scores
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import writing

log = logging.getLogger(__name__)

_DATA_FOLDER = "WANDB_DATA_DIR"


@dataclass(frozen=True)
class WandbSettings:
    mode: Literal["offline", "online", "disabled"] = "disabled"
    project: str = "fuzzyasr"
    entity: str | None = None
    group: str | None = None
    audio: int = 20

    def __post_init__(self) -> None:
        require(self.audio >= 0, f"wandb.audio must be 0 or more, not {self.audio}")
        require(
            re.fullmatch(r"[^/\\#?%:,]{1,128}", self.project) is not None,
            f"wandb.project cannot be {self.project!r}; a team's name goes in wandb.entity",
        )


class WandbTracker(Tracker):
    """A context manager. With `mode="disabled"` it only keeps curves.jsonl, and imports no W&B."""

    def __init__(
        self, settings: WandbSettings, folder: Path, run_id: str, job: str, config: dict[str, Any]
    ) -> None:
        self._run: Any = None
        self._folder = folder / "wandb"
        self._stages: set[str] = set()
        self.clips, self._curves = settings.audio, Curves(folder / CURVES)
        if settings.mode == "disabled":
            return
        wandb = quiet_wandb()

        @self._writing()
        def start(mode: Literal["offline", "online"]) -> Any:
            return wandb.init(
                project=settings.project,
                entity=settings.entity,
                group=settings.group,
                id=run_id,
                name=f"{settings.group}/{folder.name}" if settings.group else folder.name,
                job_type=job,
                config=config,
                dir=folder.resolve(),  # W&B's own process may have another working folder
                mode=mode,
                resume="allow" if mode == "online" else None,
                settings=wandb.Settings(silent=True, console="off", init_timeout=30),
            )

        if settings.mode == "online" and not has_key():
            log.warning("W&B has no key (run `wandb login`), so this run is logged offline")
        elif settings.mode == "online":
            try:
                self._run = start("online")
            except wandb.errors.Error as error:
                log.warning("W&B cannot be reached (%s), so this run is logged offline", error)
                wandb.teardown()
        self._run = self._run or start("offline")
        # W&B copies each artifact there, and would otherwise do so in the home folder.
        self._data_folder = os.environ.get(_DATA_FOLDER)
        os.environ[_DATA_FOLDER] = str(Path(self._run.dir).parent)
        # Offline, each start has its own file, and `wandb sync` lets the last replace the rest.
        for (stage, step), values in () if self._run.resumed else self._curves.points.items():
            self._send(stage, step, values)

    def __enter__(self) -> "WandbTracker":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._run:
            os.environ.pop(_DATA_FOLDER, None)
            os.environ.update({_DATA_FOLDER: self._data_folder} if self._data_folder else {})
            # On a full disk, the first error is the one to report.
            ignored = [OSError] if kind else []
            with contextlib.suppress(*ignored), self._writing():
                self._finish(failed=kind is not None)

    def _finish(self, failed: bool) -> None:
        """W&B's own process writes the log, and does not say if it could not."""
        log_file, offline = Path(self._run.settings.sync_file), self._run.offline
        self._run.finish(exit_code=int(failed))
        if offline and not failed:
            require(
                any(record.HasField("exit") for record in records_in(log_file)),
                f"{log_file}: W&B's log is cut short; if the disk is full, make room and run again",
            )

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """An error gets a path, and W&B's debug log prints no traceback for each line it loses."""
        before, logging.raiseExceptions = logging.raiseExceptions, False
        try:
            with writing(self._folder):
                yield
        except soundfile.LibsndfileError:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot keep W&B's audio there; "
                "set TMPDIR to another folder"
            ) from None
        finally:
            logging.raiseExceptions = before

    @property
    def experiment(self) -> Any:
        return self._run

    @property
    def places(self) -> dict[str, str]:
        return {"W&B": self.location} if self.location else {}

    @property
    def location(self) -> str | None:
        if not self._run:
            return None
        return os.path.relpath(Path(self._run.dir).parent) if self._run.offline else self._run.url

    def curve(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        """Each stage's curves run along that stage's own steps."""
        if self._curves.add(stage, step, values) and self._run:
            self._send(stage, step, values)

    def _send(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        if stage not in self._stages:
            self._stages.add(stage)
            self._run.define_metric(f"{stage}/*", step_metric=f"{stage}/step")
        self._run.log({f"{stage}/{k}": v for k, v in {**values, "step": step}.items()})

    def figure(self, name: str, figure: Figure) -> None:
        if self._run:
            import wandb

            # As a file, since W&B takes a figure only where pyplot has been imported.
            with self._writing(), tempfile.TemporaryDirectory() as folder:
                with writing(path := Path(folder, "figure.png")):
                    path.write_bytes(png(figure))
                self._run.log({name: wandb.Image(str(path))})

    def results(
        self,
        metrics: Mapping[str, Any],
        results: Results,
        heard: Callable[[Utterance], tuple[Tensor, int]],
    ) -> None:
        """The table has the utterances with errors, the worst first and with their audio."""
        if self._run:
            import wandb

            def clip(place: int, utterance: Utterance) -> Any:
                waveform, rate = heard(utterance) if place < self.clips else ((), 0)
                if not len(waveform):
                    return None
                with self._writing():
                    return wandb.Audio(np.clip(np.asarray(waveform), -1, 1), rate)

            rows = [
                [
                    u.id,
                    u.speaker,
                    clip(place, u),
                    " ".join(u.words),
                    " ".join(row.hypothesis),
                    *row.counts[1:],
                ]
                for place, row in enumerate(results.worst())
                if (u := row.utterance)
            ]
            columns: list[Any] = [
                "utterance",
                "speaker",
                "audio",
                "reference",
                "hypothesis",
                *results.counts._fields[1:],
            ]
            with self._writing():
                self._run.log({"errors": wandb.Table(columns=columns, data=rows)})
                self._run.summary.update({**metrics, **named_scores(metrics)})

    def checkpoint(self, path: Path, speaker: str | None = None) -> None:
        if self._run:
            name = "-".join(filter(None, ["model", self._run.id, speaker]))
            name = re.sub(r"[^\w.-]", "_", name, flags=re.A)
            with self._writing():
                self._run.log_artifact(str(path.resolve()), name=name, type="model")


def quiet_wandb() -> Any:
    """The module, which is slow to import; told to send no reports of its own."""
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    require(
        importlib.util.find_spec("wandb") is not None,
        "W&B is not installed; run `pip install wandb`, or give wandb.mode=disabled",
    )
    import wandb

    return wandb


def has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    with contextlib.suppress(OSError, netrc.NetrcParseError):
        host = urlsplit(quiet_wandb().setup().settings.base_url).netloc
        return netrc.netrc(_netrc_path()).authenticators(host) is not None
    return False


def _netrc_path() -> Path:
    """Where `wandb login` keeps the key, which on Windows is `_netrc`."""
    if chosen := os.environ.get("NETRC"):
        return Path(chosen).expanduser()
    usual = Path.home() / ".netrc"
    return usual if usual.exists() else usual.with_name("_netrc")
