"""`fuzzyasr sync`"""

import subprocess
import sys
from pathlib import Path

from fuzzyasr.cli.console import Parser, plain_errors
from fuzzyasr.runs.offline_logs import relocate
from fuzzyasr.utils.errors import require


def main() -> None:
    about = "Upload offline runs to W&B, also after their folders have moved."
    parser = Parser("fuzzyasr sync", description=about)
    parser.add_argument(
        "folders", metavar="DIR", type=Path, nargs="+", help="a run, a sweep or an offline W&B run"
    )
    folders = parser.parse_args().folders
    with plain_errors():
        latest: dict[str, Path] = {}  # of the starts of a resumed run, the last has all of it
        for folder in folders:
            logs = sorted(folder.resolve().glob("**/run-*.wandb"))
            logs = [log for log in logs if log.parent.name != "latest-run"]
            require(bool(logs), f"{folder}: holds no offline W&B run")
            latest |= {log.name: log for log in logs if not log.parent.name.startswith("run-")}
        require(bool(latest), "these runs were logged online")
        for log in latest.values():
            relocate(log)
        runs = [str(log.parent) for log in latest.values()]
        raise SystemExit(subprocess.call([sys.executable, "-m", "wandb", "sync", *runs]))


if __name__ == "__main__":
    main()
