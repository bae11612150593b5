"""An alignment as one HTML page, on which the weakest words can be heard."""

import base64
import io
from html import escape

import soundfile

from fuzzyasr.data.io.audio import Part, read_audio
from fuzzyasr.search.transcript import AlignedPhone, AlignedText, AlignedWord

_MOST_CLIPS = 50
_MARGIN_SECONDS = 0.15
_LONGEST_CLIP_SECONDS = 5.0
_GOOD = 0.9  # a score from which a word has no colour
_STYLE = """
body { font: 16px/1.6 system-ui, sans-serif; color: #1c2330; background: white; max-width: 56rem;
  margin: 2rem auto; padding: 0 1rem }
.text { font-size: 1.2rem; line-height: 2.2 } a { color: inherit }
span { padding: .15rem .3rem; border-radius: 4px } small { color: #4a5568 }
td, th { text-align: left; padding: .3rem .6rem; border-bottom: 1px solid #e6e9ee }
table { border-collapse: collapse } tr:target { outline: 2px solid #1c2330 }
td span { display: inline-block; margin: .1rem } audio { height: 2rem; vertical-align: middle }
"""


def listening_page(audio: str, aligned: AlignedText) -> str:
    """It holds its clips, and needs no other file."""
    words = aligned.words
    weakest = sorted(range(len(words)), key=lambda place: words[place].score)[:_MOST_CLIPS]
    linked = set(weakest)
    text = " ".join(
        f'<a href="#word{place}">{_shaded(word)}</a>' if place in linked else _shaded(word)
        for place, word in enumerate(words)
    )
    rows = "".join(_row(audio, place, words[place], aligned.seconds) for place in weakest)
    head = "".join(f"<th>{name}</th>" for name in ("Word", "Score", "At", "Phones", "Listen"))
    skipped = " ".join(word for _, word in aligned.skipped)
    return "\n".join(
        [
            f'<!doctype html><html lang="en"><meta charset="utf-8"><title>{escape(audio)}</title>',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<style>{_STYLE}</style><h1>{escape(audio)}</h1>",
            "<p>Scores run from 0 to 1, and are a model's. The redder, the weaker.</p>",
            f'<p class="text">{text}</p>',
            f"<p>Not said: {escape(skipped)}</p>" * bool(skipped),
            f"<h2>The weakest words</h2><table><tr>{head}</tr>{rows}</table></html>\n",
        ]
    )


def _shaded(item: AlignedWord | AlignedPhone, note: str = "") -> str:
    shade = min(max(_GOOD - item.score, 0.0) * 1.5, 0.8)
    style = f"background: rgb(240 70 50 / {shade:.2f})"
    return f'<span style="{style}" title="{item.score:.2f}">{escape(item.text)}{note}</span>'


def _row(audio: str, place: int, word: AlignedWord, seconds: float) -> str:
    start = max(word.start - _MARGIN_SECONDS, 0.0)
    end = min(word.end + _MARGIN_SECONDS, start + _LONGEST_CLIP_SECONDS, seconds)
    samples, rate = read_audio(audio, Part(start, end))
    soundfile.write(
        clip := io.BytesIO(), samples.clamp(-1, 1).numpy(), rate, "PCM_16", format="WAV"
    )
    source = f"data:audio/wav;base64,{base64.b64encode(clip.getvalue()).decode()}"
    phones = "".join(_shaded(p, f" <small>{p.score:.2f}</small>") for p in word.phones)
    player = f'<audio controls src="{source}"></audio>'
    cells = escape(word.text), f"{word.score:.2f}", f"{word.start:.2f} s", phones, player
    return f'<tr id="word{place}">' + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
