"""Writes a comparison as Markdown, LaTeX, CSV or JSON."""

import csv
import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from statistics import mean
from typing import Any

from fuzzyasr.evaluation.comparison.table import Cell, Row, Table
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.metrics.significance import difference, verdict, wer_text

Grid = list[list[str]]  # the headings, and then the rows

_ONLY_THESE = "these models only"
_IN_LATEX = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these two would belong to the \\ before them
    "*": "{*}",
    "±": r"$\pm$",
}


def caption(table: Table) -> str:
    """What the figures are, and how far the verdicts reach."""
    cells, tested = [cell for _, cell in table.cells], table.tested
    sets = "; ".join(
        f"{column.name} ({column.words.sum()} words, {len(column.words)} {column.by}s)"
        for column in table.columns
    )
    system = table.rows[0].system
    whose = f" of the system {system}" if system and not _shows_systems(table) else ""
    sentences = [f"WER in percent{whose}, on {sets}."]
    if repeated := sorted({len(cell.repeats) for cell in cells} - {1}):
        counts = " or ".join(map(str, repeated))
        sentences.append(f"Means over {counts} seeds come with their standard deviation.")
    if tested or any(cell.spread is None for cell in cells):
        sentences.append("Intervals are 95%.")
    if any(cell.allows_for_seeds for cell in tested):
        units = " or ".join(dict.fromkeys(f"{column.by}s" for column in table.columns))
        sentences.append(f"The test against the baseline allows for both seeds and {units}.")
    if not all(cell.allows_for_seeds for cell in tested):
        sentences.append(
            "With one seed, p is from an exact paired permutation test, and the verdict holds for "
            "these two models only: another seed may change it."
        )
    if tested[1:]:
        sentences.append(f"Each p has Holm's correction for {len(tested)} tests.")
    if repeated and len(table.rows) == 1:
        sentences.append("The runs differ only in their seeds, so there is nothing to test.")
    return " ".join(sentences)


def markdown(table: Table) -> str:
    parts = []
    for title, grid in _grids(table):
        head, *rows = ([text.replace("|", r"\|") for text in row] for row in grid)
        parts += [f"{title}\n", markdown_table(head, rows)]
    if table.notes:
        parts.append("".join(f"- {note}\n" for note in table.notes))
    return "\n".join(parts)


def latex(table: Table) -> str:
    """A float for each grid. It needs no package, and uses booktabs' rules if that is loaded."""
    lines = [f"% {' '.join(note.split())}" for note in table.notes]
    labels = len(_label(table, table.rows[0]))
    for title, (head, *rows) in _grids(table):
        if head[-1] == "Verdict":  # too wide for a page
            head, rows = head[:-1], [_with_verdict_marked(row) for row in rows]
            title += " A difference in bold has p < 0.05."
        else:
            rows = [[_escaped(text) for text in row] for row in rows]
        lines += [
            r"\begin{table}",
            *(rf"  \providecommand{{\{r}rule}}{{\hline}}" for r in ("top", "mid", "bottom")),
            r"  \centering\small",
            rf"  \caption{{{_escaped(title)}}}",
            rf"  \begin{{tabular}}{{{'l' * labels}{'r' * (len(head) - labels)}}}",
            r"    \toprule",
            rf"    {' & '.join(map(_escaped, head))} \\",
            r"    \midrule",
            *(rf"    {' & '.join(row)} \\" for row in rows),
            r"    \bottomrule",
            r"  \end{tabular}",
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def records(table: Table) -> list[dict[str, Any]]:
    """One for each row and test set, with plain values."""
    return [row.label | _figures(row, cell) for row, cell in table.cells]


def as_csv(table: Table) -> str:
    text, lines = io.StringIO(), records(table)
    writer = csv.DictWriter(text, list(lines[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(lines)
    return text.getvalue()


def as_json(table: Table) -> str:
    rows = [
        {"setting": row.label}
        | _figures(row, cell)
        | {"runs": {str(run.path): decoding.errors.wer for run, decoding in cell.repeats.values()}}
        for row, cell in table.cells
    ]
    content = {"caption": caption(table), "rows": rows, "notes": table.notes}
    return json.dumps(content, indent=2) + "\n"


FORMATS: dict[str, Callable[[Table], str]] = {
    "markdown": markdown,
    "latex": latex,
    "csv": as_csv,
    "json": as_json,
}


def _figures(row: Row, cell: Cell) -> dict[str, Any]:
    test, dev = cell.test, [decoding.dev_wer for _, decoding in cell.repeats.values()]
    known = [wer for wer in dev if wer is not None]
    low, high = cell.interval or (None, None)
    return {
        "system": row.system,
        "test_set": cell.column.name,
        "seeds": len(cell.repeats),
        "dev_wer": mean(known) if known == dev else None,
        "wer": cell.wer,
        "wer_sd": cell.spread,
        "wer_low": low,
        "wer_high": high,
        "difference": test and test.difference,
        "difference_low": test and test.interval[0],
        "difference_high": test and test.interval[1],
        "p": test and test.p,
        "uncorrected_p": cell.uncorrected_p,
        "verdict": verdict(test.difference, test.p) if test else "baseline",
        "by": cell.column.by,
        "allows_for_seeds": test and cell.allows_for_seeds,
        "paired_seeds": test and cell.is_paired,
    }


def _shows_systems(table: Table) -> bool:
    return len({row.system for row in table.rows}) > 1 or not table.rows[0].label


def _label(table: Table, row: Row) -> dict[str, str]:
    return row.label | ({"System": row.system} if _shows_systems(table) else {})


def _grids(table: Table) -> Iterator[tuple[str, Grid]]:
    """Each with its caption. With several test sets, each one's tests get a grid of their own."""
    labels, tests = list(_label(table, table.rows[0])), ["Difference", "p", "Verdict"]
    has_tests_beside = len(table.columns) == 1 and bool(table.tested)
    names = [column.name for column in table.columns] if table.columns[1:] else ["WER %"]
    grid = [[*labels, *names, *(tests if has_tests_beside else [])]]
    for row in table.rows:
        cells = [row.cells.get(column.name) for column in table.columns]
        grid.append([*_label(table, row).values(), *(_wer(table, c) if c else "" for c in cells)])
        if has_tests_beside:
            grid[-1] += _test(table, *row.cells.values())
    yield caption(table), grid
    for name in [] if has_tests_beside else dict.fromkeys(c.column.name for c in table.tested):
        rows = [
            [*_label(table, row).values(), *_test(table, row.cells[name])]
            for row in table.rows
            if name in row.cells
        ]
        yield f"The tests on {name}.", [[*labels, *tests], *rows]


def _wer(table: Table, cell: Cell) -> str:
    if interval := cell.interval:
        return wer_text(cell.wer, interval)
    counts = {len(other.repeats) for _, other in table.cells} - {1}
    seeds = f" ({len(cell.repeats)} seeds)" if len(counts) > 1 else ""
    return f"{cell.wer:.2f} ± {cell.spread:.2f}{seeds}"


def _test(table: Table, cell: Cell) -> list[str]:
    if not (test := cell.test):
        return ["", "", "baseline"]
    outcome = verdict(test.difference, test.p)
    if not cell.allows_for_seeds and any(other.allows_for_seeds for other in table.tested):
        outcome += f", {_ONLY_THESE}"
    return [difference(test.difference, test.interval), f"{test.p:.3g}", outcome]


def _with_verdict_marked(row: Sequence[str]) -> list[str]:
    *cells, change, p, outcome = map(_escaped, row)
    change = re.sub(r"[-+](?=\d)", r"$\g<0>$", change)
    if outcome.startswith(("better", "worse")):
        change = rf"\textbf{{{change}}}"
    if outcome.endswith(_ONLY_THESE):
        p += " (one seed)"
    return [*cells, change or outcome, p]


def _escaped(text: str) -> str:
    return text.translate(str.maketrans(_IN_LATEX))
