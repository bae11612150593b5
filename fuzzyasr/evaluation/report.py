"""`report.html`: one page that needs no other file."""

import base64
import io
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from typing import Any

import soundfile
from matplotlib.figure import Figure
from torch import Tensor

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.audio import resample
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
audio { display: block; height: 2.2rem; width: min(100%, 24rem); margin: .2rem 0 }
summary { cursor: pointer; font-weight: 600; margin: .5rem 0 }
.two { display: grid; grid-template-columns: 1fr 1fr; gap: 0 2rem; align-items: start }
.two > * { min-width: 0; overflow-wrap: anywhere }
.two.names { position: sticky; top: 0; background: white; border-bottom: 1px solid #d5dae2;
  padding: .3rem 0; margin-bottom: .5rem }
small { color: #5a6475 }
"""
_MOST_UTTERANCES, _MOST_CONFUSIONS, _MOST_DIFFERENCES = 300, 12, 50
_AUDIO_RATE, _LOSSLESS_SECONDS = 16000, 6
_RATES = ["WER %", "95% interval", "Accuracy %", "Correctness %", "Words", "Sub", "Del", "Ins"]


def report(
    title: str,
    note: str,
    systems: Mapping[str, Mapping[str, Any]],  # as in metrics.json; the first is that of `results`
    results: Results,
    plots: Mapping[str, Figure],
    pictures: Mapping[str, Figure],
    tables: Mapping[str, str],  # Markdown
    rivals: Mapping[str, Results] | None = None,  # other systems, each shown beside the first
    heard: Callable[[Utterance], tuple[Tensor, int]] | None = None,  # gives samples and their rate
    clips: int = 0,  # how many of the worst utterances can be played
) -> str:
    wrong, first = results.worst(), next(iter(systems))
    players = [_player(*heard(row.utterance)) for row in wrong[:clips]] if heard else []
    anchors = {wrong[n].utterance: f"worst-{n}" for n, player in enumerate(players) if player}
    others = [(name, rival) for name, rival in (rivals or {}).items() if name != first]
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
        "Worst utterances": _worst(wrong, players, pictures),
        "Side by side": "".join(
            _side_by_side({first: results, name: rival}, anchors, is_open=place == 0)
            for place, (name, rival) in enumerate(others)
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
    has_settings = any(metrics.get("g1") for metrics in systems.values())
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
        )
        if has_settings
        else "",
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


def _worst(wrong: Sequence[Scored], players: Sequence[str], pictures: Mapping[str, Figure]) -> str:
    parts = []
    for place, row in enumerate(wrong):
        player = players[place] if place < len(players) else ""
        if (picture := pictures.get(row.utterance.id)) or player:
            image = _image(picture, "spectrogram and word boundaries") if picture else ""
            name = f'<b id="worst-{place}">{escape(row.utterance.id)}</b>'
            parts.append(name + player + _pairs(row) + image)
    return "".join(parts)


def _player(samples: Tensor, rate: int) -> str:
    """Long speech is MP3, which keeps the page small and plays in every browser."""
    if not len(samples):
        return ""
    samples, file = resample(samples, rate, _AUDIO_RATE), io.BytesIO()
    samples = samples / samples.abs().max().clamp(min=1)  # added noise can pass full scale
    is_short = len(samples) <= _LOSSLESS_SECONDS * _AUDIO_RATE
    kind, media_type = ("FLAC", "flac") if is_short else ("MP3", "mpeg")
    soundfile.write(file, samples.numpy(), _AUDIO_RATE, format=kind)
    data = base64.b64encode(file.getvalue()).decode()
    return f'<audio controls preload="none" src="data:audio/{media_type};base64,{data}"></audio>'


def _side_by_side(
    systems: Mapping[str, Results], anchors: Mapping[Utterance, str], is_open: bool
) -> str:
    """The utterances on which two systems differ. Those whose errors differ most come first."""
    (left, ours), (right, theirs) = ((escape(name), r.rows) for name, r in systems.items())
    by_name = {(row.utterance.speaker, row.utterance.id): row for row in theirs}
    pairs = [
        (row, rival)
        for row in ours
        if (rival := by_name.get((row.utterance.speaker, row.utterance.id)))
        and (row.counts.errors or rival.counts.errors)
        and row.pairs != rival.pairs
    ]
    pairs.sort(key=lambda pair: -abs(pair[0].counts.errors - pair[1].counts.errors))
    gains = [rival.counts.errors - row.counts.errors for row, rival in pairs]
    parts = [
        f"<summary>{left} and {right}</summary><p>They differ on {len(pairs)} utterance(s). "
        f"{left} has fewer errors on {sum(gain > 0 for gain in gains)}, "
        f"and {right} on {sum(gain < 0 for gain in gains)}.</p>",
        f'<div class="two names"><b>{left}</b><b>{right}</b></div>' if pairs else "",
    ]
    for row, rival in pairs[:_MOST_DIFFERENCES]:
        anchor = anchors.get(row.utterance)
        link = f' <a href="#{anchor}">listen</a>' if anchor else ""
        errors = f"<small>errors: {row.counts.errors} and {rival.counts.errors}</small>"
        parts.append(f"<b>{escape(row.utterance.id)}</b> {errors}{link}")
        parts.append(f'<div class="two">{_pairs(row)}{_pairs(rival)}</div>')
    if pairs[_MOST_DIFFERENCES:]:
        parts.append(f"<p>The other {len(pairs) - _MOST_DIFFERENCES} are not shown.</p>")
    return f"<details{' open' if is_open else ''}>{''.join(parts)}</details>"


def _aligned(row: Scored) -> str:
    return f"<b>{escape(row.utterance.id)}</b>{_pairs(row)}"


def _pairs(row: Scored) -> str:
    cells = "".join(
        f'<span class="{kind_of(pair)}">{escape(pair[0] or "·")}<br>{escape(pair[1] or "·")}</span>'
        for pair in row.pairs
    )
    return f'<div class="pairs">{cells}</div>'
