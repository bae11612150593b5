"""`fuzzyasr compare`"""

import argparse
import logging
from pathlib import Path

from fuzzyasr.cli.console import Parser, check_output, plain_errors
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.files import atomic

log = logging.getLogger("fuzzyasr.cli.compare")

_PLOTS = (".png", ".pdf", ".svg")


def main() -> None:
    parser = Parser(
        "fuzzyasr compare",
        description="Tabulate runs by setting, system and test set, and test each row against "
        "the first. Runs that differ only in their seeds share a row.",
    )
    parser.add_argument(
        "runs",
        metavar="RUN",
        nargs="*",
        type=Path,
        help="a sweep's folder, a run's folder, or one hyp*.trn in that",
    )
    parser.add_argument(
        "--group",
        metavar=("NAME", "RUN"),
        nargs="+",
        action="append",
        default=[],
        help="runs that count as repeats of one setting; give it once for each group",
    )
    parser.add_argument(
        "--system",
        metavar="NAME",
        action="append",
        default=[],
        help="show only this system, such as product; may be repeated",
    )
    parser.add_argument(
        "--baseline",
        metavar="NAME",
        action="append",
        default=[],
        help="test against the first row with this KEY=VALUE, system or group; may be repeated",
    )
    parser.add_argument(
        "--by",
        choices=["utterance", "speaker"],
        help="what is resampled; speaker asks whether the result holds for new speakers, "
        "and is the default with several seeds",
    )
    parser.add_argument(
        "--format", choices=["markdown", "latex", "csv", "json"], default="markdown"
    )
    parser.add_argument(
        "--plot", metavar="FILE", type=Path, help=f"write a forest plot, as {listing(_PLOTS)}"
    )
    arguments = parser.parse_intermixed_args()
    with plain_errors():
        _compare(arguments)


def _compare(arguments: argparse.Namespace) -> None:
    groups, plot = dict[str, list[Path]](), arguments.plot
    for name, *members in arguments.group:
        require(bool(members), f"--group {name}: give the group's name, and then its runs")
        groups.setdefault(name, []).extend(map(Path, members))
    require(bool(arguments.runs or groups), "give a sweep, or at least two runs to compare")
    if plot:
        require(plot.suffix.lower() in _PLOTS, f"{plot}: a plot must be one of {listing(_PLOTS)}")
        check_output(plot, [])

    from fuzzyasr.evaluation.comparison.formats import FORMATS
    from fuzzyasr.evaluation.comparison.table import compare_runs

    table = compare_runs(arguments.runs, groups, arguments.system, arguments.baseline, arguments.by)
    if plot:
        require(table.has_rivals, f"{plot}: there is no difference to plot, with one row a column")
        from fuzzyasr.evaluation.plots.forest import forest_figure

        with atomic(plot) as scratch:
            forest_figure(table).savefig(scratch, format=plot.suffix[1:].lower(), dpi=150)
    if arguments.format != "markdown":  # which shows them
        for note in table.notes:
            log.warning(note)
    print(FORMATS[arguments.format](table), end="")


if __name__ == "__main__":
    main()
