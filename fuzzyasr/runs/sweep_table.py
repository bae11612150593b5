"""Logs a sweep's table to W&B, as one more run in the group of its jobs."""

from dataclasses import replace
from pathlib import Path

from fuzzyasr.evaluation.comparison.formats import caption, records
from fuzzyasr.evaluation.comparison.records import read_mapping
from fuzzyasr.evaluation.comparison.table import compare_runs
from fuzzyasr.evaluation.plots.forest import forest_figure
from fuzzyasr.runs.folder import short_hash
from fuzzyasr.runs.tracking import WandbSettings, WandbTracker, quiet_wandb
from fuzzyasr.utils.errors import InputError


def log_sweep(folder: Path) -> None:
    """With the W&B settings of its first scored job. A resumed sweep logs to the same run."""
    if not (jobs := sorted(path.parent for path in folder.glob("*/hyp.trn"))):
        return
    config = read_mapping(jobs[0] / "config.yaml")
    settings = WandbSettings(**config["wandb"])
    if settings.mode == "disabled" or config.get("logger", {}).get("wandb") is not True:
        return
    settings = replace(settings, group=settings.group or folder.resolve().name)
    run_id = short_hash({"table of": read_mapping(jobs[0] / "run.json")["id"]})
    try:
        table = compare_runs([folder])
    except InputError:  # the printed table has given the reason
        return
    lines, home = records(table), folder / "summary"
    home.mkdir(exist_ok=True)
    with WandbTracker(settings, home, run_id, "sweep", {}) as tracker:
        data = [list(line.values()) for line in lines]
        tracker.experiment.log({"sweep": quiet_wandb().Table(list(lines[0]), data)})
        tracker.experiment.summary.update({"caption": caption(table), "notes": table.notes})
        if table.tested:
            tracker.figure("forest", forest_figure(table))
