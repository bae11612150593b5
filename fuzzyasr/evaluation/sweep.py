"""Keeps a multirun's table of results up to date."""

import json
from collections.abc import Mapping
from pathlib import Path

from filelock import FileLock

from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.files import write_text

TABLE = "table.md"


def add_to_sweep(folder: Path, overrides: Mapping[str, str]) -> None:
    """Enter the finished job in `folder` in the table beside it.

    Each job does this, so the table is whole under any launcher, and useful before the last job.
    """
    # Imported here, since --help should not wait for SciPy.
    from fuzzyasr.evaluation.comparison.formats import markdown
    from fuzzyasr.evaluation.comparison.table import compare_runs

    write_text(folder / "overrides.json", json.dumps(dict(overrides)))
    with FileLock(folder.parent / ".lock"):
        try:
            text = markdown(compare_runs([folder.parent]))
        except InputError as error:  # another job's fault must not fail this one
            text = f"There is no table. {error}\n"
        write_text(folder.parent / TABLE, text)
