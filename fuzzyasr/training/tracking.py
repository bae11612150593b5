"""One W&B run for a whole job. It never waits for a login."""

import contextlib
import logging
import netrc
import os
import re
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal
from urllib.parse import urlsplit

from matplotlib.figure import Figure

from fuzzyasr.errors import require
from fuzzyasr.evaluation.plots import png
from fuzzyasr.evaluation.scores import Results

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class WandbSettings:
    mode: Literal["offline", "online", "disabled"] = "disabled"
    project: str = "fuzzyasr"
    entity: str | None = None
    group: str | None = None

    def __post_init__(self) -> None:
        require(
            re.fullmatch(r"[^/\\#?%:,]{1,128}", self.project) is not None,
            f"wandb.project cannot be {self.project!r}; a team's name goes in wandb.entity",
        )


class Tracker:
    """A context manager. With `mode="disabled"` it does nothing, and W&B is not imported."""

    def __init__(
        self, settings: WandbSettings, folder: Path, run_id: str, job: str, config: dict[str, Any]
    ) -> None:
        self._run: Any = None
        self._stages: set[str] = set()
        if settings.mode == "disabled":
            return
        os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        def start(mode: Literal["offline", "online"]) -> Any:
            return wandb.init(
                project=settings.project,
                entity=settings.entity,
                group=settings.group,
                id=run_id,
                name=folder.name,
                job_type=job,
                config=config,
                dir=folder,
                mode=mode,
                resume="allow" if mode == "online" else None,
                settings=wandb.Settings(silent=True, console="off", init_timeout=30),
            )

        if settings.mode == "online" and not _has_key():
            log.warning("W&B has no key (run `wandb login`), so this run is logged offline")
        elif settings.mode == "online":
            try:
                self._run = start("online")
            except wandb.errors.Error as error:
                log.warning("W&B cannot be reached (%s), so this run is logged offline", error)
                wandb.teardown()
        self._run = self._run or start("offline")

    def __enter__(self) -> "Tracker":
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._run:
            self._run.finish(exit_code=int(kind is not None))

    @property
    def location(self) -> str | None:
        if not self._run:
            return None
        return os.path.relpath(Path(self._run.dir).parent) if self._run.offline else self._run.url

    def curve(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        """Each stage's curves run along that stage's own steps."""
        if self._run:
            if stage not in self._stages:
                self._stages.add(stage)
                self._run.define_metric(f"{stage}/*", step_metric=f"{stage}/step")
            self._run.log({f"{stage}/{k}": v for k, v in {**values, "step": step}.items()})

    def figure(self, name: str, figure: Figure) -> None:
        if self._run:
            import wandb

            # As a file, since W&B takes a figure only where pyplot has been imported.
            with tempfile.TemporaryDirectory() as folder:
                (path := Path(folder, "figure.png")).write_bytes(png(figure))
                self._run.log({name: wandb.Image(str(path))})

    def results(self, metrics: Mapping[str, Any], results: Results) -> None:
        if self._run:
            import wandb

            rows = [
                [u.id, u.speaker, " ".join(u.words), " ".join(row.hypothesis), *row.counts[1:]]
                for row in results.rows
                if row.counts.errors and (u := row.utterance)
            ]
            columns: list[Any] = [
                "utterance",
                "speaker",
                "reference",
                "hypothesis",
                *results.counts._fields[1:],
            ]
            self._run.log({"errors": wandb.Table(columns=columns, data=rows)})
            self._run.summary.update(dict(metrics))

    def checkpoint(self, path: Path, speaker: str | None = None) -> None:
        if self._run:
            name = "-".join(filter(None, ["model", self._run.id, speaker]))
            self._run.log_artifact(
                str(path), name=re.sub(r"[^\w.-]", "_", name, flags=re.A), type="model"
            )


def _has_key() -> bool:
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    with contextlib.suppress(OSError, netrc.NetrcParseError):
        import wandb

        host = urlsplit(wandb.setup().settings.base_url).netloc
        return netrc.netrc(os.environ.get("NETRC")).authenticators(host) is not None
    return False
