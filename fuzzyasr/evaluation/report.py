"""`report.html`: one page that needs no other file."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from matplotlib.figure import Figure

from fuzzyasr.evaluation.edits import kind_of
from fuzzyasr.evaluation.plots import png
from fuzzyasr.evaluation.scores import Results, Scored

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2330; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae2 }
table { border-collapse: collapse } img { max-width: 100% }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e6e9ee }
th:first-child, td:first-child { text-align: left }
.pairs { display: flex; flex-wrap: wrap; gap: .2rem; margin: .1rem 0 .9rem; font-family: monospace }
.pairs span { padding: .1rem .35rem; border-radius: 3px; text-align: center }
.substitutions { background: #ffe2a8 } .deletions { background: #ffc9c9 }
.insertions { background: #c5defb }
"""
_MOST_UTTERANCES = 300


def report(
    title: str, note: str, systems: Mapping[str, Results], figures: Mapping[str, Figure]
) -> str:
    """The first of `systems` is the one whose errors are listed."""
    name, results = next(iter(systems.items()))
    wrong = sorted((r for r in results.rows if r.counts.errors), key=lambda r: -r.counts.errors)
    parts = [
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(title)}</title>',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<style>{_STYLE}</style><h1>{escape(title)}</h1><p>{escape(note)}</p>",
        _figures_table("System", systems),
        *(
            f"<h2>{escape(heading)}</h2>{_image(figure, heading)}"
            for heading, figure in figures.items()
        ),
        f"<h2>Errors of {escape(name)}</h2>",
        f"<p>{len(wrong)} of {len(results.rows)} utterances have errors. The reference is above "
        'the hypothesis: <span class="substitutions">substitution</span> '
        '<span class="deletions">deletion</span> <span class="insertions">insertion</span></p>',
        *map(_aligned, wrong[:_MOST_UTTERANCES]),
    ]
    if len(wrong) > _MOST_UTTERANCES:
        parts.append(f"<p>The other {len(wrong) - _MOST_UTTERANCES} are in hyp.trn.</p>")
    return "\n".join([*parts, "</html>\n"])


def _figures_table(label: str, groups: Mapping[str, Results]) -> str:
    head = [
        label,
        "WER %",
        "95% interval",
        "Accuracy %",
        "Correctness %",
        "Words",
        "Sub",
        "Del",
        "Ins",
    ]
    rows = []
    for name, results in groups.items():
        m = results.metrics()
        interval = "{:.1f} to {:.1f}".format(*m["wer_interval"])
        rates = [f"{m['wer']:.2f}", interval, f"{m['accuracy']:.2f}", f"{m['correctness']:.2f}"]
        rows.append([name, *rates, m["words"], *results.counts[1:]])
    return _table(head, rows)


def _table(head: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in cells) + "</tr>"

    return "<table>" + line("th", head) + "".join(line("td", row) for row in rows) + "</table>"


def _image(figure: Figure, description: str) -> str:
    data = base64.b64encode(png(figure)).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{data}">'


def _aligned(row: Scored) -> str:
    cells = "".join(
        f'<span class="{kind_of(pair)}">{escape(pair[0] or "·")}<br>{escape(pair[1] or "·")}</span>'
        for pair in row.pairs
    )
    return f'<b>{escape(row.utterance.id)}</b><div class="pairs">{cells}</div>'
