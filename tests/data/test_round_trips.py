"""A random corpus, written in a random accepted form, is read back as it was."""

import csv
import gzip
import io
import json
import shlex
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzyasr.data import read_audio
from fuzzyasr.data.corpora.forms.folder import Folder
from fuzzyasr.data.corpora.forms.kaldi import Kaldi
from fuzzyasr.data.corpora.forms.librispeech import LibriSpeech
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.data.corpora.forms.sphinx import Sphinx
from fuzzyasr.data.io.textgrid import Interval, textgrid

RATE = 8000
SOUND = np.random.default_rng(0).integers(-9999, 9999, (RATE, 2)).astype(np.float32) / 32768


class Said(NamedTuple):
    text: str
    start: float
    end: float
    channel: int


@st.composite
def corpora(draw):
    """Segments of one recording in two channels, a tenth of a second apart."""
    words = st.lists(st.sampled_from(["go", "café", "it's", "ON,", "no"]), min_size=2, max_size=4)
    tenths = sorted(draw(st.sets(st.integers(0, 9), min_size=2, max_size=4)))
    channels = st.integers(0, 1)
    return [Said(" ".join(draw(words)), n / 10, (n + 1) / 10, draw(channels)) for n in tenths]


def sound_of(said, channel=True):
    both = SOUND[round(said.start * RATE) : round(said.end * RATE)]
    return both[:, said.channel] if channel else both.mean(1)


def one_of(*choices):
    return st.sampled_from(choices)


def save(path, text, draw):
    encoding, ending = (
        draw(one_of("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        draw(one_of("\n", "\r\n")),
    )
    content = text.replace("\n", ending).encode(encoding)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(content) if draw(st.booleans()) else content)


def apart(corpus, paths):
    for said, path in zip(corpus, paths, strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, sound_of(said), RATE)


def table(root, corpus, draw):
    names = draw(
        one_of(
            ("start", "stop"),
            ("Begin Time", "End Time"),
            ("onset", "offset"),
            ("tmin", "tmax"),
            ("offset", "duration"),
        )
    )
    unit, scale = draw(one_of(("", 1), ("_ms", 1000), (" (s)", 1), ("_sample", RATE)))
    clock = not unit and draw(st.booleans())
    sides = draw(one_of("AB", "LR", "01" if any(not s.channel for s in corpus) else "12"))
    rows = [
        {
            "path": "call (1).wav",
            "Text": said.text,
            "channel": sides[said.channel],
            **{
                name + unit: "0:00:0" * clock + f"{time * scale:g}"
                for name, time in zip(
                    names, (said.start, 0.1 if "duration" in names else said.end), strict=True
                )
            },
        }
        for said in corpus
    ]
    if delimiter := draw(one_of(",", ";", "\t", "|", None)):
        writer = csv.DictWriter(
            file := io.StringIO(), rows[0], delimiter=delimiter, lineterminator="\n"
        )
        writer.writeheader(), writer.writerows(rows)
        save(root / "m", file.getvalue(), draw)
    else:
        save(root / "m", "".join(json.dumps(row) + "\n" for row in rows), draw)
    return Manifest(test=[root / "m"]), True


def speechbrain(root, corpus, draw):
    spans = [(round(said.start * RATE), round(said.end * RATE)) for said in corpus]
    if draw(st.booleans()):
        rows = (
            f'{n},0.1,$data_root/call (1).wav,{a},{b},"{corpus[n].text}"\n'
            for n, (a, b) in enumerate(spans)
        )
        save(root / "m", "ID,duration,wav,start,stop,wrd\n" + "".join(rows), draw)
    else:
        wavs = ({"file": "{data_root}/call (1).wav", "start": a, "stop": b} for a, b in spans)
        rows = {f"u{n}": {"wav": wav, "words": corpus[n].text} for n, wav in enumerate(wavs)}
        save(root / "m", json.dumps(rows, indent=2), draw)
    return Manifest(test=[root / "m"]), False


def lhotse(root, corpus, draw):
    sources = [{"type": "file", "channels": [0, 1], "source": str(root / "call (1).wav")}]
    recording, shift = {"id": "r", "sources": sources}, draw(one_of(None, corpus[0].start))
    rows = [
        {"id": f"u{n}", "recording_id": "r", "start": said.start - (shift or 0), "duration": 0.1}
        | {"channel": said.channel, "text": said.text}
        for n, said in enumerate(corpus)
    ]
    if shift is not None:
        rows = [{"id": "cut", "start": shift, "supervisions": rows, "recording": recording}]
    save(root / "x_recordings.jsonl", json.dumps(recording), draw)
    save(root / "x_supervisions.jsonl", "\n".join(map(json.dumps, rows)), draw)
    return Manifest(test=[root / "x_supervisions.jsonl"]), True


def ljspeech(root, corpus, draw):
    apart(corpus, [root / f"wavs/u{n}.wav" for n in range(len(corpus))])
    row = draw(one_of("u{}|1|{}\n", "u{}|{}\n", "wavs/u{}.wav|7|{}\n"))
    save(root / "m", "".join(row.format(n, said.text) for n, said in enumerate(corpus)), draw)
    return Manifest(test=[root / "m"]), True


def kaldi(root, corpus, draw):
    file = shlex.quote(str(root / "call (1).wav"))
    picking = one_of("sph2pipe -f wav -p -c {1} {0} |", "sox {0} -t wav -r 8000 - remix {1} |")
    whole = one_of(
        "flac -c -d -s {0} |",
        "ffmpeg -i {0} -f wav -ar 8000 - 2>/dev/null |",
        "/usr/bin/cat {0} | sox -t wav - -b 16 -t wav - |",
        "call (1).wav",
    )
    entry = draw(picking if (picks := draw(st.booleans())) else whole)
    save(root / "wav.scp", "".join(f"r{n} {entry.format(file, n + 1)}\n" for n in (0, 1)), draw)
    rows = (
        f"u{n} r{said.channel} {said.start} {said.end}{'' if picks else f' {said.channel}'}\n"
        for n, said in enumerate(corpus)
    )
    save(root / "segments", "".join(rows), draw)
    save(root / "text", "".join(f"u{n} {said.text}\n" for n, said in enumerate(corpus)), draw)
    return Kaldi(test=[root]), True


def folder(root, corpus, draw):
    if draw(st.booleans()):
        text = textgrid({"text": [Interval(s.start, s.end, s.text) for s in corpus]}, 1.0)
        save(root / "call (1).TextGrid", text, draw)
    else:
        under = draw(one_of("", "\\\t120.000000\t3400.000000\n"))
        rows = (f"{said.start:f}\t{said.end:f}\t{said.text}\n{under}" for said in corpus)
        save(root / "call (1).txt", "".join(rows), draw)
    return Folder(test=[root]), False


def librispeech(root, corpus, draw):
    apart(corpus, [root / f"set/1/2/1-2-{n}.flac" for n in range(len(corpus))])
    rows = (f"1-2-{n} {said.text}\n" for n, said in enumerate(corpus))
    save(root / "set/1/2/1-2.trans.txt", "".join(rows), draw)
    return LibriSpeech(test=[root / "set"]), True


def sphinx(root, corpus, draw):
    ending = draw(one_of("wav", "flac"))
    apart(corpus, [root / f"wav/s/u{n}.{ending}" for n in range(len(corpus))])
    save(root / "etc/x_test.fileids", "".join(f"s/u{n}\n" for n in range(len(corpus))), draw)
    row = draw(one_of("<s> {1} </s> (u{0})\n", "{1} (s/u{0})\n"))
    text = "".join(row.format(n, said.text) for n, said in enumerate(corpus))
    save(root / "etc/x_test.transcription", text, draw)
    return Sphinx(root), True


@pytest.mark.parametrize(
    "write", [table, speechbrain, lhotse, ljspeech, kaldi, folder, librispeech, sphinx]
)
@settings(max_examples=25)
@given(corpus=corpora(), data=st.data())
def test_a_corpus_comes_back(write, corpus, data):
    with tempfile.TemporaryDirectory(suffix=" é[1]") as name:
        soundfile.write(Path(name, "call (1).wav"), SOUND, RATE)
        form, has_channels = write(Path(name), corpus, data.draw)
        utterances = form.corpus().split("test")
        assert [" ".join(u.words) for u in utterances] == [said.text for said in corpus]
        for utterance, said in zip(utterances, corpus, strict=True):
            heard = read_audio(utterance.path, utterance.part)[0]
            np.testing.assert_allclose(heard, sound_of(said, has_channels), atol=1e-4)
