"""The decoders that are compared on wav2vec2's posteriors."""

import logging
import math
from dataclasses import replace
from functools import partial
from typing import Any

from benchmarks.decode_tasks import Task
from benchmarks.decode_tuning import LOSSES, Rival, Run
from fuzzyasr.data.spelling import is_mark
from fuzzyasr.lm import read_arpa
from fuzzyasr.search import CTC, Decoder
from fuzzyasr.tuning.pruning_search import Point, doubling, sizes


class _OnPosteriors(Rival):
    def __init__(self, task: Task) -> None:
        super().__init__(task.splits, task.arpa.stem)
        self.task = task

    def spelt_words(self) -> list[str]:
        words, letters = read_arpa(self.task.arpa).words, set(self.task.labels)
        return [word for word in words if not is_mark(word) and letters.issuperset(word)]


class Ours(_OnPosteriors):
    name = "fuzzyasr"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self.decoder = self.build()

    def build(self) -> Decoder:
        return Decoder.for_ctc(self.task.labels, self.task.arpa)

    def points(self) -> list[Point]:
        """Those of `Decoder.tuned`, after one with the same weights and wide beams."""
        dev = self.task.posteriors["dev"], self.task.transcripts("dev")
        points = [self.decoder.tuned(*dev, loss=loss).settings for loss in LOSSES]
        wide = replace(self.decoder.settings["pruning"], beam=25.0, max_active=200)
        return [points[0] | {"pruning": wide}, *points]

    def prepare(self, point: Point, split: str) -> Run:
        decode = partial(self.decoder.using(**point).decode, self.task.posteriors[split])
        return lambda: [hypothesis.text for hypothesis in decode()]


class OursWithLexicon(Ours):
    name = "fuzzyasr, lexicon"

    def build(self) -> Decoder:
        layout = CTC(self.task.labels, separator="|")
        decoder = Decoder(layout, layout.spell(self.spelt_words()), read_arpa(self.task.arpa))
        return decoder.using(pruning=replace(decoder.settings["pruning"], max_active=100))


class PyCTCDecode(_OnPosteriors):
    name = "pyctcdecode"

    def __init__(self, task: Task) -> None:
        from pyctcdecode import build_ctcdecoder

        super().__init__(task)
        logging.getLogger("pyctcdecode").setLevel(logging.ERROR)
        self.decoder = build_ctcdecoder(task.labels, str(task.arpa))
        self.weights = {"alpha": (0.5, 0.25), "beta": (1.5, 2.0), "unk_score_offset": (-8.0, 4.0)}
        self.usual = {"beam_width": 100, "beam_prune_logp": -10.0, "token_min_logp": -5.0}
        self.ladders = {
            "beam_width": [2, 4, 8, 16, 32, 100],
            "beam_prune_logp": [-3.0, -4.0, -5.5, -7.0, -10.0, -14.0],
            "token_min_logp": [-2.0, -3.0, -4.0, -5.0, -7.0],
        }

    def prepare(self, point: Point, split: str) -> Run:
        self.decoder.reset_params(**{key: point[key] for key in self.weights})
        decode = partial(self.decoder.decode, **{key: point[key] for key in self.usual})
        arrays = [scores.numpy() for scores in self.task.posteriors[split]]
        return lambda: list(map(decode, arrays))


class Flashlight(_OnPosteriors):
    """Its lexicon decoder, through its own binding and without torchaudio's class around it."""

    name = "flashlight"

    def __init__(self, task: Task) -> None:
        from torchaudio.models.decoder import ctc_decoder
        from torchaudio.models.decoder._ctc_decoder import _construct_trie

        super().__init__(task)
        self.weights = {"lm_weight": (0.5, 0.25), "word_score": (0.0, 2.0)}
        self.usual = {"beam_size": 100, "beam_threshold": 25.0, "beam_size_token": 8}
        self.ladders = {
            "beam_size": sizes(2, 256)[::2],
            "beam_threshold": doubling(6, 36),
            "beam_size_token": sizes(2, 16),
        }
        spelt = {word: [[*word, "|"]] for word in self.spelt_words()}
        lexicon = task.arpa.with_suffix(".letters")
        lexicon.write_text("".join(f"{word} {' '.join(word)} |\n" for word in spelt))
        made = ctc_decoder(str(lexicon), task.labels, str(task.arpa), blank_token=task.labels[0])
        self.lm, self.words, self.separator = made.lm, made.word_dict, task.labels.index("|")
        self.trie = _construct_trie(made.tokens_dict, self.words, spelt, self.lm, self.separator)

    def core(self, point: Point) -> Any:
        """What `ctc_decoder` builds, without reading the language model again."""
        from flashlight.lib.text import decoder as library

        options = library.LexiconDecoderOptions(
            **point | {"lm_weight": point["lm_weight"] * math.log(10)},
            **{"unk_score": -math.inf, "sil_score": 0, "log_add": False},
            criterion_type=library.CriterionType.CTC,
        )
        marks = self.separator, 0, self.words.get_index("<unk>")
        return library.LexiconDecoder(options, self.trie, self.lm, *marks, [], False)

    def prepare(self, point: Point, split: str) -> Run:
        core, entry = self.core(point), self.words.get_entry

        def text(scores: Any) -> str:
            n_best = core.decode(scores.data_ptr(), *scores.shape)
            return " ".join([entry(w) for w in n_best[0].words if w >= 0]) if n_best else ""

        return lambda: list(map(text, self.task.posteriors[split]))
