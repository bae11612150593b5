"""Writes the tables and the picture of the pages of results from the finished runs."""

import re
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import mean

from fuzzyasr.evaluation.comparison.formats import markdown
from fuzzyasr.evaluation.comparison.table import compare_runs
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.evaluation.plots.forest import forest_figure
from fuzzyasr.evaluation.plots.recognition import png
from fuzzyasr.metrics.scores import Results
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import write_text
from studies import claims, wins
from studies.read_speech import confidence, tables
from studies.record import FSDD, SEEDS, fsdd_folders
from studies.running import RUNS, metrics

DOCS = Path("docs")


def _seeds(title: str, runs: Sequence[Sequence[Path]]) -> list[str]:
    """`runs` has each seed's folders, whose test sets are pooled."""
    if any(metrics(path)["split"] != "test" for folders in runs for path in folders):
        raise FileNotFoundError(f"the test scores of {title}")
    by_seed = [Results.pooled([Results.read(path) for path in folders]) for folders in runs]
    tests = [results.counts.wer for results in by_seed]
    dev = mean(
        metrics(path)["systems"]["product"]["dev_wer"] for folders in runs for path in folders
    )
    spread = f"**{mean(tests):.2f}** ({min(tests):.2f} to {max(tests):.2f})"
    return [title, f"{dev:.2f}", spread]


def record_table() -> str:
    def an4(name: str) -> list[list[Path]]:
        return [[RUNS / name.format(seed)] for seed in SEEDS]

    scratch, pretrained = ([list(fsdd_folders(e, s).values()) for s in SEEDS] for e in FSDD)
    rows = [
        _seeds("`an4_best`", an4("an4_best/{}")),
        _seeds("the same, with AN4's flat language model", an4("an4_best/{}-flat")),
        _seeds("`an4_pretrained`", an4("an4_pretrained/{}")),
        _seeds("`fsdd_held_out`", scratch),
        _seeds("`fsdd_pretrained`", pretrained),
    ]
    head = ["Experiment", "Dev WER %", "Test: mean (range)"]
    return markdown_table(head, rows)


def picture() -> str:
    (DOCS / "methods.png").write_bytes(png(tables.figure()))
    return "![Which method helps with which job](methods.png)"


def reliability() -> str:
    (DOCS / "confidence.png").write_bytes((confidence.FOLDER / "wav2vec2.png").read_bytes())
    return "![Reliability, and error against rejection, for wav2vec2](confidence.png)"


def ablation() -> str:
    table = compare_runs([RUNS / "ablation"])
    require(not table.notes, " ".join(table.notes))
    (DOCS / "how-to/forest.png").write_bytes(png(forest_figure(table)))
    return f"{markdown(table)}\n![Each row's difference from the baseline](forest.png)"


PAGES: dict[str, dict[str, Callable[[], str]]] = {
    "how-to/compare.md": {"ablation": ablation},
    "results.md": {
        "picture": picture,
        "transcripts": tables.transcripts_table,
        "confidence": tables.confidence_table,
        "reliability": reliability,
        "pronunciation": tables.pronunciation_table,
        "claims": tables.claims_table,
    },
    "small-vocabularies.md": {
        "record": record_table,
        "accuracy": claims.accuracy_table,
        "speed": claims.speed_table,
        "knowledge": claims.knowledge_table,
        "outliers": wins.outlier_table,
    },
}


def filled(page: str, name: str, content: str) -> str:
    """
    >>> filled("a <!-- x --> old <!-- end --> b", "x", "new").split()
    ['a', '<!--', 'x', '-->', 'new', '<!--', 'end', '-->', 'b']
    """
    block = re.compile(rf"(<!-- {name} -->).*?(<!-- end -->)", re.DOTALL)
    require(bool(block.search(page)), f"the page has no mark for {name}")
    return block.sub(lambda match: f"{match[1]}\n\n{content.strip()}\n\n{match[2]}", page)


def main() -> None:
    for file, blocks in PAGES.items():
        contents = {}
        for name, make in blocks.items():
            try:
                contents[name] = make()
            except (OSError, ValueError) as error:
                print(f"{name}: left as it is, since a run is missing ({error})", file=sys.stderr)
        page = (DOCS / file).read_text("utf-8")  # only now, so that an edit made meanwhile is kept
        for name, content in contents.items():
            page = filled(page, name, content)
        write_text(DOCS / file, page)


if __name__ == "__main__":
    main()
