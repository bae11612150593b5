"""How the commands that recognise files take their options and write their words."""

import json
import logging
import math
import re
import tempfile
import unicodedata
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fuzzyasr.cli.console import Parser, add_encoding, complain
from fuzzyasr.cli.output_folder import OutputFolder
from fuzzyasr.utils.errors import InputError

if TYPE_CHECKING:
    from fuzzyasr.search import Lattice
    from fuzzyasr.search.transcript import Transcript

log = logging.getLogger(__name__)

AUDIO_HELP = "WAV, FLAC, Ogg, MP3, M4A, SPHERE or a video"
_INPUT_OPTIONS = ("ckpt", "decoder", "lexicon", "lm", "hotwords")
_ENDINGS = {"text": ".txt", "json": ".json", "ctm": ".ctm", "textgrid": ".TextGrid"}
_LATTICES = {"slf": ".slf", "fst": ".fst.txt"}
_ENDINGS |= _LATTICES


def add_format(parser: Parser, default: str, lattices: bool = False) -> None:
    lattice_help = "; slf and fst are lattices, for HTK and OpenFst" if lattices else ""
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=[form for form in _ENDINGS if lattices or form not in _LATTICES],
        default=default,
        help="text has a file's path, a tab and its words; json, ctm and textgrid also have times"
        f"{lattice_help}. Default: %(default)s",
    )
    add_output(parser)


def add_output(parser: Parser) -> None:
    parser.add_argument(
        "--output-dir", type=Path, metavar="DIR", help="write a file for each recording there"
    )
    parser.add_argument(
        "--ctm-channel",
        choices=["1", "2", "A", "B"],
        default="1",
        help="the channel's name in CTM, which must be that of your STM file. Default: 1",
    )
    add_encoding(parser)


def add_hotwords(parser: Parser) -> None:
    parser.add_argument(
        "--hotwords",
        metavar="FILE",
        help="words to favour: a word or phrase on each line, perhaps with a tab and its weight",
    )


def add_n_best(parser: Parser) -> None:
    parser.add_argument(
        "--n-best",
        type=int,
        metavar="N",
        help="up to N transcripts a file: a line each, or in JSON a list with their costs",
    )


def add_vad(parser: Parser) -> None:
    parser.add_argument(
        "--no-vad",
        dest="vad",
        action="store_false",
        help="also recognise the sound in which no speech is detected",
    )


def check_formats(parser: Parser, arguments: Namespace) -> None:
    count, form = arguments.n_best, arguments.format
    if count is not None and count < 1:
        parser.error(f"--n-best must be above 0, not {count}")
    if (count or getattr(arguments, "reject", False)) and form not in ("text", "json"):
        parser.error("--n-best and --reject need --format text or json")
    if form == "textgrid" and arguments.audio[1:] and not arguments.output_dir:
        parser.error("a TextGrid is of one recording; for several, give --output-dir DIR")
    if form in _LATTICES and not arguments.output_dir:
        parser.error("a lattice is written to a file; give --output-dir DIR")


def write_all(recognizer: Any, arguments: Namespace, **options: Any) -> None:
    """Recognise and write each recording. One that fails is named, and the others still go on."""
    writer, count, failed = Writer(arguments, arguments.audio), arguments.n_best, False
    for path in writer.in_order(arguments.audio):
        try:
            if writer.form in _LATTICES:
                writer.write_lattice(path, recognizer.lattice(path))
            elif count:
                writer.write(path, recognizer.n_best(path, count, **options), n_best=True)
            else:
                writer.write(path, [recognizer.transcribe(path, **options)])
        except InputError as error:
            complain(error)
            failed = True
    if failed:
        raise SystemExit(1)


def add_options(
    parser: Parser, default_format: str, lexicon_help: str, lattices: bool = False
) -> None:
    add_format(parser, default_format, lattices)
    add_lexicon(parser, lexicon_help)
    add_device(parser)


def add_lexicon(parser: Parser, about: str) -> None:
    parser.add_argument("--lexicon", metavar="FILE", help=about)
    parser.add_argument(
        "--lexicon-probabilities",
        choices=["yes", "no"],
        help="whether a probability follows each word, where that is unclear",
    )


def add_device(parser: Parser) -> None:
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")


def probabilities(arguments: Namespace) -> bool | None:
    return {"yes": True, "no": False}.get(arguments.lexicon_probabilities)


class Writer:
    def __init__(self, arguments: Namespace, audio: Sequence[str]) -> None:
        from fuzzyasr.data.corpora.forms.paths import short_names  # it imports torch

        self.form, self.channel = arguments.format, getattr(arguments, "ctm_channel", "1")
        short = short_names(sorted(Path(path).absolute() for path in audio))
        self.names = dict(zip(short, ctm_names([*short.values()]), strict=True))
        self._stems = dict(zip(short, _flat_names([*short.values()], "/"), strict=True))
        self.folder = arguments.output_dir and OutputFolder(arguments.output_dir, "transcribe")
        if self.folder:
            self.folder.protect([*audio, *(getattr(arguments, x, None) for x in _INPUT_OPTIONS)])
            self.folder.path.mkdir(parents=True, exist_ok=True)

    def name(self, audio: str) -> str:
        return self.names[Path(audio).absolute()]

    def in_order(self, audio: Sequence[str]) -> Sequence[str]:
        """sclite needs a CTM file's recordings sorted, and each of them once."""
        if self.form != "ctm":
            return audio
        return sorted({self.name(path): path for path in audio}.values(), key=self.name)

    def target(self, audio: str) -> Path | None:
        return self._target(audio, _ENDINGS[self.form]) if self.folder else None

    def _target(self, audio: str, ending: str) -> Path:
        return self.folder.target(self._stems[Path(audio).absolute()], ending)

    def _save(self, audio: str, files: dict[Path, str]) -> None:
        """Files that belong together. None is written if one of them may not be."""
        for target, text in files.items():
            self.folder.require_replaceable(target, text)
        for target, text in files.items():
            other = self.folder.other_recording(target, audio)
            self.folder.write(target, text, audio)
            if other:
                log.warning("%s: replaces the output of %s", target, other)

    def write_lattice(self, audio: str, lattice: "Lattice") -> None:
        with tempfile.TemporaryDirectory() as scratch:
            arcs, symbols = Path(scratch, "arcs"), Path(scratch, "symbols")
            if self.form == "slf":
                lattice.write_slf(arcs)
                files = {self._target(audio, ".slf"): arcs}
            else:
                lattice.write_fst(arcs, symbols)
                table = self._target(audio, ".fst.syms")
                files = {table.with_suffix(".txt"): arcs, table: symbols}
            self._save(audio, {target: file.read_text("utf-8") for target, file in files.items()})

    def write(self, audio: str, transcripts: Sequence["Transcript"], n_best: bool = False) -> None:
        """Write one recording's result. `transcripts` is its N-best list, with the best first."""
        if self.form == "text":
            text = "".join(text_line(audio, _marked(transcript)) for transcript in transcripts)
        elif self.form == "json":
            record = {"path": audio, **_record(transcripts[0])}
            if n_best:
                record["n_best"] = [
                    _record(transcript) | {"cost": _cost(transcript)} for transcript in transcripts
                ]
            text = json.dumps(record, ensure_ascii=False) + "\n"
        else:
            text = (
                ctm(self.name(audio), transcripts[0], self.channel)
                if self.form == "ctm"
                else _textgrid(transcripts[0])
            )
        if target := self.target(audio):
            self._save(audio, {target: text})
        else:
            print(text, end="", flush=True)


def _record(transcript: "Transcript") -> dict[str, Any]:
    return {"text": transcript.text, "words": [*map(asdict, transcript.words)]}


def _cost(alternative: Any) -> float | None:
    return alternative.cost if alternative.cost < math.inf else None


def _marked(transcript: "Transcript") -> str:
    if not any(getattr(word, "rejected", False) for word in transcript.words):
        return transcript.text  # which has no spaces where the script has none
    marks = ((word.text, getattr(word, "rejected", False)) for word in transcript.words)
    return " ".join(f"[{text}]" if rejected else text for text, rejected in marks)


def text_line(audio: str, words: str) -> str:
    r"""A tab or a line break in the path is written as in Python.

    >>> print(text_line("a\tb.wav", "YES").split("\t")[0])
    a\tb.wav
    """
    path = re.sub(r"[\t-\r\x1c-\x1e\x85\u2028\u2029]", lambda c: ascii(c[0])[1:-1], audio)
    return f"{path}\t{words}\n"


def ctm_names(names: Sequence[str]) -> list[str]:
    """Each as one field that no other equals. A line that starts with ;; would be a comment.

    >>> ctm_names(["a b", "a_b"])
    ['a_b_2', 'a_b']
    """
    return _flat_names([unicodedata.normalize("NFC", name) for name in names], r"[\s/]|^;")


def _flat_names(names: Sequence[str], forbidden: str) -> list[str]:
    """With _ for what is `forbidden`. Of two that are then alike, one that needed none stays."""
    from fuzzyasr.data.io.trn import distinct

    flat = [re.sub(forbidden, "_", name) for name in names]
    order = sorted(range(len(names)), key=lambda place: flat[place] != names[place])
    marked = dict(zip(order, distinct([flat[place] for place in order]), strict=True))
    return [marked[place] for place in range(len(names))]


def ctm(name: str, transcript: "Transcript", channel: str = "1", decimals: int = 2) -> str:
    """NIST's form: recording, channel, start, duration, word and confidence."""
    (name,), lines = ctm_names([name]), []
    for word in transcript.words:
        duration = word.end - word.start
        if decimals > 2:  # between frames, so rounding each on its own would make words overlap
            duration = round(word.end, decimals) - round(word.start, decimals)
        times, text = f"{word.start:.{decimals}f} {duration:.{decimals}f}", word.text.split()
        lines.append(f"{name} {channel} {times} {'_'.join(text)} {word.confidence:.3f}\n")
    return "".join(lines)


def _textgrid(transcript: "Transcript") -> str:
    from fuzzyasr.data.io.textgrid import Interval, textgrid

    words = [Interval(word.start, word.end, word.text) for word in transcript.words]
    return textgrid({"words": words}, transcript.seconds)
