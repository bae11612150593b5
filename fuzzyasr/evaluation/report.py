"""`report.html`: one page that needs no other file."""

import base64
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

from fuzzyasr.evaluation.plots.recognition import png
from fuzzyasr.metrics.edits import kind_of
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.metrics.significance import difference, verdict

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; background: white; max-width: 64rem;
  margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae2 } nav a { margin-right: 1rem }
img { max-width: 100%; display: block; margin-bottom: 1rem }
.table { overflow-x: auto; margin-bottom: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e6e9ee;
  white-space: nowrap }
th:first-child, td:first-child { text-align: left }
.beside { display: flex; flex-wrap: wrap; gap: 0 3rem }
.pairs { display: flex; flex-wrap: wrap; gap: .2rem; margin: .1rem 0 .9rem; font-family: monospace }
span { padding: .1rem .35rem; border-radius: 3px; text-align: center }
.substitutions { background: #ffe2a8 } .deletions { background: #ffc9c9 }
.insertions { background: #c5defb }
"""
_MOST_UTTERANCES, _MOST_CONFUSIONS = 300, 12
_RATES = ["WER %", "95% interval", "Accuracy %", "Correctness %", "Words", "Sub", "Del", "Ins"]


def report(
    title: str,
    note: str,
    systems: Mapping[str, Mapping[str, Any]],  # as in metrics.json; the first is that of `results`
    results: Results,
    plots: Mapping[str, Figure],
    pictures: Mapping[str, Figure],
    tables: Mapping[str, str],  # Markdown
) -> str:
    wrong = results.worst()
    legend = (
        f"<p>{len(wrong)} of {len(results.rows)} utterances have errors. The reference is above "
        'the hypothesis: <span class="substitutions">substitution</span> '
        '<span class="deletions">deletion</span> <span class="insertions">insertion</span></p>'
    )
    rest = max(0, len(wrong) - _MOST_UTTERANCES)
    speakers = [
        [name, *_rates(speaker_results.metrics())]
        for name, speaker_results in results.by_speaker().items()
    ]
    sections = {
        "Tables": "".join(
            f"<h3>{escape(title)}</h3>{_markdown(text)}" for title, text in tables.items()
        ),
        "Figures": "".join(
            f"<h3>{escape(name)}</h3>{_image(figure, name)}" for name, figure in plots.items()
        ),
        "Speakers": _table(["Speaker", *_RATES], speakers),
        "Confusions": _confusions(results) if wrong else "",
        "Worst utterances": "".join(
            _aligned(row) + _image(pictures[row.utterance.id], "spectrogram and word boundaries")
            for row in wrong
            if row.utterance.id in pictures
        ),
        "Errors": legend
        + "".join(map(_aligned, wrong[:_MOST_UTTERANCES]))
        + (f"<p>The other {rest} are in hyp.trn.</p>" if rest else ""),
    }
    shown = [(name, name.split()[0].lower(), body) for name, body in sections.items() if body]
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<style>{_STYLE}</style><h1>{escape(title)}</h1><p>{escape(note)}</p>",
            "<nav>"
            + " ".join(f'<a href="#{at}">{name}</a>' for name, at, _ in shown)
            + "</nav><p>",
            _systems(systems),
            *(f'<h2 id="{at}">{name}</h2>{body}' for name, at, body in shown),
            "</html>\n",
        ]
    )


def _rates(metrics: Mapping[str, Any]) -> list[object]:
    return [
        f"{metrics['wer']:.2f}",
        "{:.1f} to {:.1f}".format(*metrics["wer_interval"]),
        *(f"{metrics[key]:.2f}" for key in ("accuracy", "correctness")),
        *(metrics[key] for key in ("words", "substitutions", "deletions", "insertions")),
    ]


def _systems(systems: Mapping[str, Mapping[str, Any]]) -> str:
    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.2f}"

    keys = ("lm_weight", "word_penalty", "prior_scale", "dev_wer")
    parts = [
        _table(
            ["System", *_RATES, "CER %", "Phone errors %"],
            [[name, *_rates(m), number(m["cer"]), phone_errors(m)] for name, m in systems.items()],
        ),
        _table(
            ["System", "g1", "g2", "LM weight", "Word penalty", "Prior scale", "Dev WER %"],
            [
                [name, m["g1"], m["g2"], *(number(m[k]) for k in keys)]
                for name, m in systems.items()
            ],
        ),
        *(f"<p>{escape(line)}</p>" for line in paired_lines(systems)),
    ]
    if len(systems) > 1:
        parts.append(
            f"<p>Speakers and errors below are those of {escape(next(iter(systems)))}.</p>"
        )
    return "".join(parts)


def phone_errors(metrics: Mapping[str, Any], unit: str = "") -> str:
    """The rate, and what it covers if that is not the whole set."""
    if metrics["per"] is None:
        return ""
    rate, counted = f"{metrics['per']:.2f}{unit}", metrics["per_utterances"]
    if counted == metrics["utterances"]:
        return rate
    return f"{rate} (in only the {counted} of {metrics['utterances']} utterances with no OOV word)"


def paired_lines(systems: Mapping[str, Mapping[str, Any]]) -> list[str]:
    """A sentence for each system that was tested against the product."""
    return [
        f"{name} against product: {difference(test['difference'], test['interval'])} points, "
        f"p = {test['p']:.2g}: {verdict(test['difference'], test['p'])}"
        for name, metrics in systems.items()
        if (test := metrics.get("against_product"))
    ]


def _confusions(results: Results) -> str:
    tables = []
    for kind in ("substitutions", "deletions", "insertions"):
        pairs = Counter(p for row in results.rows for p in row.pairs if kind_of(p) == kind)
        rows = [[" → ".join(filter(None, p)), n] for p, n in pairs.most_common(_MOST_CONFUSIONS)]
        tables.append(_table([kind.capitalize(), "Count"], rows) if rows else "")
    return f'<div class="beside">{"".join(tables)}</div>'


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    return f'<div class="table"><table>{line("th", head)}{body}</table></div>'


def _markdown(text: str) -> str:
    """One table, and any lines after it."""
    lines = text.splitlines()
    head, _, *rows = (
        [c.strip() for c in line[2:-2].split(" | ")] for line in lines if line[:1] == "|"
    )
    return _table(head, rows) + "".join(f"<p>{escape(x)}</p>" for x in lines if x[:1] not in "|")


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _aligned(row: Scored) -> str:
    cells = "".join(
        f'<span class="{kind_of(pair)}">{escape(pair[0] or "·")}<br>{escape(pair[1] or "·")}</span>'
        for pair in row.pairs
    )
    return f'<b>{escape(row.utterance.id)}</b><div class="pairs">{cells}</div>'
