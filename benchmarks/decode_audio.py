"""The whole recognisers that are compared from AN4's audio to its words."""

from pathlib import Path

import torch

from benchmarks.decode_tasks import FOLDER, an4
from benchmarks.decode_tuning import Rival, Run
from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.lm import write_arpa
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.tuning.pruning_search import Point, doubling, sizes
from fuzzyasr.tuning.tables import configured
from fuzzyasr.utils.files import file_digest


class OursFromAudio(Rival):
    """Each file on its own, from samples in memory. The weights are the checkpoint's."""

    name = "fuzzyasr"

    def __init__(self, ckpt: Path) -> None:
        super().__init__(an4().splits, file_digest(ckpt))
        self.recognizer, self.weights, self.usual = Recognizer.load(ckpt), {}, {}
        self.ladders = {"search.beam": doubling(32, 128), "search.max_active": sizes(16, 512)[::2]}
        self.audio = {s: [read_audio(u.path) for u in self.splits[s]] for s in ("dev", "test")}

    def prepare(self, point: Point, split: str) -> Run:
        recognizer = configured(self.recognizer, point | {"search.lm_look_ahead": True})
        return lambda: [recognizer.transcribe(*audio).text for audio in self.audio[split]]


class PocketSphinx(Rival):
    """Its own US English model, with AN4's dictionary and the same bigram."""

    name = "PocketSphinx"

    def __init__(self) -> None:
        super().__init__(an4().splits, "an4")
        lexicon, arpa = an4().lexicon, FOLDER / "an4.arpa"
        write_arpa(witten_bell([u.words for u in self.splits["train"]], lexicon), arpa)
        self.files = {"lm": str(arpa), "dict": str(arpa.with_suffix(".dic"))}
        lines = (
            f"{word}{f'({n + 1})' * bool(n)} {' '.join(phones)}\n"
            for word, variants in lexicon.items()
            for n, phones in enumerate(variants)
        )
        Path(self.files["dict"]).write_text("".join(lines))
        self.weights = {"lw": (12.0, 3.0), "log10_wip": (-3.5, 2.0)}
        self.usual = {"log10_beam": -48}
        self.ladders = {
            "log10_beam": [-24, -32, -40, -48, -64],
            "topn": [1, 2, 4],
            "fwdflat": [False, True],
        }
        self.audio = {
            split: [
                (32767 * read_audio(u.path)[0]).to(torch.int16).numpy().tobytes()
                for u in utterances
            ]
            for split, utterances in self.splits.items()
            if split != "train"
        }

    def prepare(self, point: Point, split: str) -> Run:
        from pocketsphinx import Decoder

        settings = {"fwdflat": False} | point
        beam, wip = 10.0 ** settings.pop("log10_beam"), 10.0 ** settings.pop("log10_wip")
        beams = {
            "beam": beam,
            "pbeam": beam,
            "wbeam": beam**0.6,
            "lpbeam": beam**0.85,
            "lponlybeam": beam**0.6,
        }
        weights = {
            "wip": wip,
            "fwdflatlw": settings["lw"],
            "bestpathlw": settings["lw"],
            "bestpath": settings["fwdflat"],
        }
        decoder = Decoder(**self.files, **beams, **weights, **settings, loglevel="FATAL")

        def words(samples: bytes) -> str:
            decoder.start_utt()
            decoder.process_raw(samples, full_utt=True)
            decoder.end_utt()
            return hypothesis.hypstr if (hypothesis := decoder.hyp()) else ""

        return lambda: [words(samples) for samples in self.audio[split]]
