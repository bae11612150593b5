"""An alignment as one HTML page that holds its own sound. `page.js` draws the spectrogram.

Each boundary is drawn with its 90% interval. The page holds the whole recording at 16 kHz. Beyond
ten minutes the sound is compressed with Vorbis, and an hour makes a page of about 30 MB.
"""

import base64
import io
import json
import math
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path
from string import Template

import soundfile
import torch
from torch import Tensor

from fuzzyasr.cli.aligning.writers.alignment import Alignment, phrases
from fuzzyasr.cli.aligning.writers.tiers import tracks
from fuzzyasr.data.io.audio import read_blocks, resample
from fuzzyasr.search.transcript import AlignedPhone, AlignedWord

_MOST_CLIPS = 50
_MARGIN_SECONDS = 0.15
_LONGEST_CLIP_SECONDS = 5.0
_GOOD = 0.9  # a score from which a word has no colour
_RATE, _CHUNK_SECONDS = 16000, 30  # the browser decodes only the chunks that are in view
_LOSSLESS_SECONDS = 600


def as_html(alignment: Alignment) -> str:
    whole, words = alignment.document.whole, [word for word, _ in alignment.words]
    numbers = {id(word): number for number, word in enumerate(words)}
    weakest = sorted(words, key=lambda word: word.score)[:_MOST_CLIPS]
    chunks, clips = _sound(alignment.audio, whole.seconds, weakest)
    paragraphs, speaker = list[str](), None
    for passage in alignment.document.passages:
        name = passage.passage.speaker
        label = f"<strong>{escape(name)}:</strong> " if name and name != speaker else ""
        spans = (
            " " * text.startswith(" ") + _shaded(word, text.strip(), numbers[id(word)])
            for text, word in phrases(passage)
        )
        runs_on = paragraphs and name == speaker and len(passage.passage.tokens) == 1
        paragraphs.append(("" if runs_on else "<p>") + label + "".join(spans))
        speaker = name
    skipped = " ".join(word for _, word in whole.skipped)
    data = {
        "seconds": whole.seconds,
        "rate": _RATE,
        "chunkSeconds": _CHUNK_SECONDS,
        "words": [[*_span(w, w.token), [_span(p, p.text) for p in w.phones]] for w in words],
        "tracks": [[t.prefix, [numbers[id(word)] for word in t.words]] for t in tracks(alignment)],
        "misfits": whole.misfits,
        "untranscribed": whole.untranscribed,
    }
    return Template(_asset("page.html")).substitute(
        title=escape(alignment.audio),
        text="\n".join(paragraphs),
        skipped=f"<p>Not said: {escape(skipped)}</p>" if skipped else "",
        rows="".join(_row(numbers[id(w)], w, clip) for w, clip in zip(weakest, clips, strict=True)),
        data=json.dumps(data, separators=(",", ":")).replace("<", "\\u003c"),
        sound="\n".join(f'<script type="text/plain" class="sound">{c}</script>' for c in chunks),
        script=_asset("page.js"),
    )


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text("utf-8")


def _span(item: AlignedWord | AlignedPhone, text: str) -> list[object]:
    numbers = item.start, item.end, item.start_spread, item.end_spread, item.score
    return [text, *(None if math.isnan(number) else round(number, 4) for number in numbers)]


def _shaded(item: AlignedWord | AlignedPhone, text: str, word: int | None = None) -> str:
    shade = min(max(_GOOD - item.score, 0.0) * 1.5, 0.8)
    link = "" if word is None else f' data-word="{word}" tabindex="0"'
    style = f"background: rgb(240 70 50 / {shade:.2f})"
    return f'<span{link} style="{style}" title="{item.score:.2f}">{escape(text)}</span>'


def _row(number: int, word: AlignedWord, clip: str) -> str:
    phones = "".join(_shaded(phone, f"{phone.text} {phone.score:.2f}") for phone in word.phones)
    player = f'<audio controls preload="none" src="data:audio/wav;base64,{clip}"></audio>'
    cells = escape(word.token), f"{word.score:.2f}", f"{word.start:.2f} s", phones, player
    return f'<tr id="word{number}">' + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>\n"


def _sound(audio: str, seconds: float, words: Sequence[AlignedWord]) -> tuple[list[str], list[str]]:
    """The recording in chunks, and a clip of each word, from one reading of the file."""
    chunks, offset, rate = [], 0, _RATE
    clips = [[torch.zeros(0)] for _ in words]
    for samples, rate in _chunks(audio):
        kind = "FLAC" if seconds <= _LOSSLESS_SECONDS else "OGG"
        chunks.append(_encoded(resample(samples, rate, _RATE), _RATE, kind))
        for word, parts in zip(words, clips, strict=True):
            start = max(word.start - _MARGIN_SECONDS, 0.0)
            end = min(word.end + _MARGIN_SECONDS, start + _LONGEST_CLIP_SECONDS)
            first, last = (max(round(time * rate) - offset, 0) for time in (start, end))
            parts.append(samples[first:last].clone())
        offset += len(samples)
    return chunks, [_encoded(torch.cat(parts), rate, "WAV") for parts in clips]


def _chunks(audio: str) -> Iterator[tuple[Tensor, int]]:
    pending = torch.zeros(0)
    for block, rate in read_blocks(audio):
        pending, size = torch.cat([pending, block]), _CHUNK_SECONDS * rate
        while len(pending) >= (size if len(block) else 1):  # the last block is empty
            yield pending[:size], rate
            pending = pending[size:]


def _encoded(samples: Tensor, rate: int, kind: str) -> str:
    soundfile.write(file := io.BytesIO(), samples.clamp(-1, 1).numpy(), rate, format=kind)
    return base64.b64encode(file.getvalue()).decode()
