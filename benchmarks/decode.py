"""WER against time, for our decoder and its peers, all tuned on dev; and how the search scales.

The peers' tuned settings are kept in the cache, so a second run only times them.
"""

import argparse
from functools import cache
from pathlib import Path

import torch

from benchmarks import decode_hotwords, decode_limits, word_pieces
from benchmarks.decode_audio import OursFromAudio, PocketSphinx
from benchmarks.decode_race import draw, race, tuned
from benchmarks.decode_rivals import Flashlight, Ours, OursWithLexicon, PyCTCDecode
from benchmarks.decode_tasks import TESTS, Task
from benchmarks.timing import verdict
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.search import Decoder
from fuzzyasr.utils.errors import require

ON_LIBRISPEECH = ("peers", "hotwords", "lattices", "scaling", "memory")
ON_AN4 = ("audio", "transcribe")


def peers(task: Task, plot: Path) -> None:
    ours = Ours(task)
    points = tuned([ours, OursWithLexicon(task), PyCTCDecode(task), Flashlight(task)])
    panels = {}
    for split in TESTS:
        panels[split] = curves = race(points, split, 2)
        for name, decoder in (("greedy", Decoder.for_ctc(task.labels)), ("untuned", ours.decoder)):
            texts = [hypothesis.text for hypothesis in decoder.decode(task.posteriors[split])]
            print(f"  {name}: {Counts.total(ours.counts(texts, split)).wer:.2f}%")
        (wide, usual, *_), peer = curves[ours.name], curves[PyCTCDecode.name][0]
        met = usual.wer <= peer.wer and 20 * usual.seconds <= peer.seconds
        print(f"  against pyctcdecode at width 100: {usual.against(peer)}: {verdict(met)}")
        print(f"  the same, with wide beams: {wide.against(peer)}: {verdict(wide.wer < peer.wer)}")
        for dot, peer in zip(curves[ours.name][1:], curves[Flashlight.name][1:], strict=True):
            met = dot.wer <= peer.wer and 10 * dot.seconds <= peer.seconds
            print(f"  against flashlight at the same dev loss: {dot.against(peer)}: {verdict(met)}")
    draw(panels, plot)


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark decode", description=__doc__)
    choices = (*ON_LIBRISPEECH, "pieces", *ON_AN4)
    parser.add_argument("--parts", nargs="+", choices=choices, default=ON_LIBRISPEECH)
    parser.add_argument("--root", type=Path, help="LibriSpeech, with dev-other and test-clean")
    parser.add_argument("--text", type=Path, help="the text of the language model")
    parser.add_argument(
        "--ckpt",
        type=Path,
        default=Path("runs/an4/model.ckpt"),
        help=f"of AN4 for {', '.join(ON_AN4)}; of mini LibriSpeech for pieces",
    )
    parser.add_argument("--plot", type=Path, default=Path("runs/decode.png"))
    options = parser.parse_args()
    task, ckpt = Task(options.root, options.text), options.ckpt

    @cache
    def decoder() -> Decoder:
        untuned = Decoder.for_ctc(task.labels, task.arpa)
        return untuned.tuned(task.posteriors["dev"], task.transcripts("dev"))

    parts = {
        "peers": lambda: peers(task, options.plot),
        "hotwords": lambda: decode_hotwords.run(task, decoder()),
        "lattices": lambda: decode_limits.lattices(task, decoder()),
        "scaling": lambda: decode_limits.scaling(task, decoder()),
        "memory": lambda: decode_limits.memory(task, decoder()),
        "pieces": lambda: word_pieces.run(task, ckpt),
        "audio": lambda: race(tuned([OursFromAudio(ckpt), PocketSphinx()]), "test", 1),
        "transcribe": lambda: decode_limits.transcribing(ckpt),
    }
    with plain_errors():
        for part in options.parts:
            given = part in ON_AN4 or bool(options.root and options.text)
            require(given, f"the part {part} needs --root DIR and --text FILE")
            torch.set_num_threads(1)
            parts[part]()


if __name__ == "__main__":
    main()
