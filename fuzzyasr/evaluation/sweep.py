"""A multirun's results, as one Markdown table."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from filelock import FileLock

from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.significance import wer_text
from fuzzyasr.utils.files import write_text

TABLE = "table.md"


def add_to_sweep(folder: Path, overrides: Mapping[str, str]) -> None:
    """Enter the finished job in `folder` in the table beside it.

    Each job does this, so the table is whole under any launcher, and useful before the last job.
    """
    write_text(folder / "overrides.json", json.dumps(dict(overrides)))
    with FileLock(folder.parent / ".lock"):
        records = folder.parent.glob("*/overrides.json")
        jobs = sorted((path.parent for path in records), key=lambda job: (len(job.name), job.name))
        settings = [json.loads((job / "overrides.json").read_text("utf-8")) for job in jobs]
        metrics = [json.loads((job / "metrics.json").read_text("utf-8")) for job in jobs]
        write_text(folder.parent / TABLE, _table(settings, metrics))


def _cell(metrics: Mapping[str, Any]) -> str:
    if "wer" not in metrics:
        return "not scored"
    mark = " generator" if metrics["system"] == "generator" else ""
    return wer_text(metrics["wer"], metrics["wer_interval"]) + mark


def _is_grid(settings: Sequence[dict[str, str]], varying: Sequence[str]) -> bool:
    """Whether over half of the cells would be filled, with the first setting as the columns."""
    jobs = {tuple(overrides.get(key) for key in varying) for overrides in settings}
    return 2 * len(jobs) > len({job[0] for job in jobs}) * len({job[1:] for job in jobs})


def _table(settings: Sequence[dict[str, str]], metrics: Sequence[dict]) -> str:
    """In a grid, the first setting that varies gives the columns. A search gets a row a job."""
    keys = dict.fromkeys(key for overrides in settings for key in overrides)
    varying = [key for key in keys if len({overrides.get(key) for overrides in settings}) > 1]
    across = varying.pop(0) if len(varying) > 1 and _is_grid(settings, varying) else ""
    cells = {
        (tuple(overrides.get(key, "") for key in varying), overrides.get(across, "")): (
            _cell(job_metrics)
        )
        for overrides, job_metrics in zip(settings, metrics, strict=True)
    }
    rows, columns = (list(dict.fromkeys(side)) for side in zip(*cells, strict=True))
    head = [*varying, *(f"{across}={column}" if across else "WER" for column in columns)]
    body = [[*row, *(cells.get((row, column), "") for column in columns)] for row in rows]
    splits = ", ".join(
        dict.fromkeys(f"{job_metrics['data']} {job_metrics['split']}" for job_metrics in metrics)
    )
    return f"WER in percent, with 95% intervals: {splits}\n\n{markdown_table(head, body)}"
