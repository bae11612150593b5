"""What a user calls: load a recogniser, transcribe and align."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from fuzzyasr.alignment.boundaries.fitting import fit_timing
from fuzzyasr.alignment.boundaries.labelled import examples_of, labelled_recordings
from fuzzyasr.alignment.boundaries.placing import placed
from fuzzyasr.alignment.boundaries.stretch import stretches
from fuzzyasr.alignment.misfits import warn_of_misfits
from fuzzyasr.alignment.pronouncer import Pronouncer
from fuzzyasr.alignment.text_alignment import TextAlignment
from fuzzyasr.checkpoint import files, records
from fuzzyasr.checkpoint.limits import require_fitting
from fuzzyasr.data.io.excerpts import Excerpt
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.features.pieces import Piece, pieces_of, repeatable_pieces
from fuzzyasr.graph.language import compare_vocabularies
from fuzzyasr.graph.letters import OpenVocabulary
from fuzzyasr.graph.packing import pack_language_model, unpack_language_model
from fuzzyasr.graph.vocabulary import (
    Words,
    hot_phrases,
    lexicon_from,
    require_letters,
    widened,
    with_words_of,
)
from fuzzyasr.knowledge.container import Knowledge
from fuzzyasr.knowledge.rules.segment import Rule
from fuzzyasr.knowledge.sources.base import Source
from fuzzyasr.lexicon.g2p import G2PModel
from fuzzyasr.lexicon.hotwords import GivenHotWords, weights_of
from fuzzyasr.lm.arpa import read_arpa
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.timing import Timing
from fuzzyasr.recognition.assembly import Assembly
from fuzzyasr.recognition.pretrained import pretrained_parts
from fuzzyasr.recognition.system import System
from fuzzyasr.recognition.transcription import alternatives, frames_of, transcripts
from fuzzyasr.search.lattices.lattice import Lattice, joined
from fuzzyasr.search.settings import Pruning
from fuzzyasr.search.transcript import AlignedText, Alternative, Transcript
from fuzzyasr.utils.backend import Backend, require_device
from fuzzyasr.utils.errors import InputError, listing, require
from fuzzyasr.utils.gpu.dispatch import note_numba
from fuzzyasr.utils.tensor_files import as_damage
from fuzzyasr.utils.trust import Trust, Trusted

log = logging.getLogger(__name__)

Audio = str | Path | Tensor

_SPELT_RIVALS = 100_000
_STAGE_OF = {"generator": "generator", "segment": "segment", "combined": "segment"}


@dataclass(frozen=True, eq=False, repr=False)
class Recognizer(Assembly):
    """A trained speech recogniser. Get one from `Recognizer.load` or `fuzzyasr.train`.

    It never changes. Methods such as `using` and `with_vocabulary` return a changed copy.

    Attributes:
        front_end: What turns audio into features.
        lexicon: The pronunciations of each word.
        language_model: An n-gram over the words.
        systems: The ways in which it can decode, by name.
        chosen: The name of the system that it decodes with.
        pruning: The beam search's limits.
        data: The `data` config that it was trained on.
        backend: The form of the search.
        dev_metrics: What was measured on dev for each trained part.
        passes: The phone groups of the multi-pass search, or None.
        knowledge: The knowledge sources and rules, or None.
        held_out: What dev and test were, where they were held out of train.
        rescorer: The recurrent language model that rescores the beam search's lattices, or None.
        hotwords: The phrases that the search favours, each a tuple of words, with their weights.
        spelling: How it spells the words that the lexicon lacks, or None if it keeps to that.
        g2p: What guesses pronunciations for `align`. None learns from the lexicon when needed.
        vad: Whether sound in which no speech is detected gives no words. See `with_vad`.
    """

    vad: bool = True

    @classmethod
    def load(
        cls,
        path: str | Path,
        device: str | torch.device = "cpu",
        backend: Backend = "auto",
        trust: Trusted | Trust = (),
    ) -> "Recognizer":
        """Read a checkpoint of any release. No code runs from the file itself.

        Args:
            path: A run's `model.ckpt`, or "english" for the aligner that comes with the package.
            device: Where the models run: "cpu" or "cuda".
            backend: The form of the search: "numba", "triton", "torch", or "auto" to follow the
                device.
            trust: If the checkpoint has parts from outside fuzzyasr, their classes, or the dotted
                names under which they may be imported, such as `["mine.BiLSTM"]`.

        Returns:
            The recogniser, set to decode with the checkpoint's default system.

        Raises:
            InputError: The file is missing, damaged or too new, or names code that is not trusted.
        """
        require_device(device)
        allowed, content = Trust().plus(trust), files.read(path)
        with as_damage(path):
            allowed.require(records.code_named_in(content))
            front_end = records.unpack_front_end(content["features"], allowed)
            require_fitting(content, front_end.size)
            return cls(
                front_end,
                content["lexicon"],
                unpack_language_model(content["language_model"]),
                records.unpack_systems(content, device, allowed),
                content["chosen"],
                Pruning(**content["search"]),
                content["data"],
                backend,
                content["figures"],
                records.unpack_passes(content["passes"]),
                content["knowledge"] and Knowledge.from_record(content["knowledge"], allowed),
                content.get("held_out", {}),
                records.unpack_rescorer(content.get("rnnlm")),
                {tuple(words): weight for words, weight in content["hotwords"]},
                content["spelling"] and OpenVocabulary(**content["spelling"]),
                content["g2p"] and G2PModel.from_record(content["g2p"]),
            )

    @classmethod
    def from_pretrained(
        cls,
        name: str | Path,
        lm: str | Path | NGramModel | None = None,
        device: str | torch.device = "cpu",
        language: str | None = None,
    ) -> "Recognizer":
        """Make a recogniser of a Hugging Face CTC model whose labels are letters, such as wav2vec2.

        It spells the words that the language model lacks. Its weights are not tuned; `save` it and
        run `fuzzyasr tune` for that. The checkpoint names the model, and does not hold its weights.

        Args:
            name: A model on Hugging Face, or a folder in that form.
            lm: An ARPA file or a model from `read_arpa`. None decodes the letters as they come.
            device: Where the model runs: "cpu" or "cuda".
            language: The language's code, for a model such as MMS.

        Raises:
            InputError: The model or the file cannot be read, or the labels are not letters.
        """
        require_device(device)
        return cls(**pretrained_parts(str(name), lm, device, language))

    def save(self, path: str | Path) -> None:
        """Write a checkpoint. The file appears whole or not at all.

        Args:
            path: The file to write or replace.

        Raises:
            InputError: `load` could not rebuild a part, so nothing was written.
        """
        content = records.pack_parts(self.front_end, self.systems)
        records.require_loadable(content)
        content |= {
            "lexicon": self.lexicon,
            "language_model": pack_language_model(self.language_model),
            "chosen": self.chosen,
            "search": asdict(self.pruning),
            "data": self.data,
            "figures": self.dev_metrics,
            "held_out": self.held_out,
            "passes": records.pack_passes(self.passes),
            "rnnlm": records.pack_rescorer(self.rescorer),
            "hotwords": [[list(words), weight] for words, weight in self.hotwords.items()],
            "spelling": self.spelling and asdict(self.spelling),
            "g2p": self.g2p and self.g2p.record(),
            "knowledge": self.knowledge and self.knowledge.record(),
        }
        files.write(Path(path), content)

    def using(self, system: str) -> "Recognizer":
        """Decode with another system.

        Args:
            system: A key of `systems`, such as "product".

        Raises:
            InputError: There is no such system.
        """
        require(
            system in self.systems,
            f'the checkpoint has no system "{system}", only {listing(self.systems)}'
            + (f"; train with the {_STAGE_OF[system]} stage" if system in _STAGE_OF else ""),
        )
        return replace(self, chosen=system)

    def with_code(
        self, rules: Mapping[str, Rule] | None = None, sources: Mapping[str, Source] | None = None
    ) -> "Recognizer":
        """Bring your own rules and knowledge sources, as an alternative to `trust`.

        Args:
            rules: Functions of a `Segment`, under the names that they had in training.
            sources: Likewise. Each gets the numbers that were trained under its name.

        Raises:
            InputError: The knowledge stage has not been trained, or the numbers do not fit.
        """
        return replace(self, knowledge=self.required_knowledge.with_code(rules, sources))

    def with_vocabulary(
        self,
        lexicon: Words | None = None,
        lm: str | Path | NGramModel | None = None,
        probabilities: bool | None = None,
    ) -> "Recognizer":
        """Listen for other words, with no new training. Dev WERs and calibrations then lapse.

        Args:
            lexicon: A lexicon or a list of words, or a file of either. Without `lm`, the present
                language model gains the words that it lacks. No other word is spelt any more.
            lm: An ARPA file, in place of the n-gram and any recurrent model. If the units are
                letters, it brings its own words.
            probabilities: Whether the lexicon file has a column of them; None to detect it.

        Raises:
            InputError: A file is faulty, or a word has phones that the model lacks.
        """
        units, words, model = self.system.model.units, self.lexicon, self.language_model
        if lexicon is not None:
            words = lexicon_from(lexicon, self.lexicon, units, probabilities)
        if lm is not None:
            model = lm if isinstance(lm, NGramModel) else read_arpa(lm)
            if lexicon is None:
                words = with_words_of(model, words, units)
            compare_vocabularies(model, list(words), "lm" if lm is model else lm)
        elif lexicon is not None:
            model = widened(model, list(words))
        hot = {phrase: w for phrase, w in self.hotwords.items() if words.keys() >= {*phrase}}
        if lost := [" ".join(phrase) for phrase in self.hotwords if phrase not in hot]:
            log.warning("the new vocabulary lacks the hot word(s) %s", listing(lost))
        changed = self if lm is None else self.with_language_model(model)
        spelling = changed.spelling if lexicon is None else None
        return replace(
            changed, lexicon=words, language_model=model, hotwords=hot, spelling=spelling
        )

    def with_spelling(
        self, use: bool = True, order: int | None = None, penalty: float | None = None
    ) -> "Recognizer":
        """Spell the words that the lexicon lacks, or stop doing so. The units must be letters.

        Args:
            use: Whether to spell them.
            order: That of the n-gram of letters. None keeps the present one, or else takes 5.
            penalty: The language model's cost of an unknown word before its letters, in nats.
                Higher spells fewer words. None keeps the present one, or else takes 3.

        Raises:
            InputError: The units are not letters, or a number is out of its range.
        """
        if not use:
            return replace(self, spelling=None)
        require_letters(self.lexicon, self.system.model.units)
        return replace(self, spelling=(self.spelling or OpenVocabulary()).changed(order, penalty))

    def with_hotwords(
        self, hotwords: GivenHotWords, weight: float | None = None, lexicon: Lexicon | None = None
    ) -> "Recognizer":
        """Favour some words and phrases, in place of any earlier hot words.

        A word that the lexicon lacks is added. It is spelt if the units are letters, and is
        otherwise looked up in CMUdict or guessed.

        Args:
            hotwords: Words and phrases, or a mapping from each to its own weight.
            weight: How much less each of a phrase's words costs the language model, in nats.
                Higher finds more of them, and more false ones. None: half the log of the
                number of words in the lexicon, which is 5.8 for 100,000; or at least that, if
                unknown words are spelt.
            lexicon: Pronunciations for these words, to add to the recogniser's or replace them.

        Raises:
            InputError: A word has no pronunciation, or a weight is not a finite number.
        """
        rivals = max(len(self.lexicon), _SPELT_RIVALS if self.spelling else 0)
        weight = math.log(rivals) / 2 if weight is None else weight
        given = {k: weight if value is None else value for k, value in weights_of(hotwords).items()}
        require(math.isfinite(weight), f"the hot words' weight must be finite, not {weight}")
        require(
            not given or self.system.weights.lm_weight > 0,
            "hot words act through the language model, so they need an lm_weight above 0",
        )
        phrases, added = hot_phrases(given, lexicon or {}, self.lexicon, self.system.model.units)
        words = self.lexicon | added if added else self.lexicon
        return replace(self, lexicon=words, hotwords=phrases)

    def with_vad(self, use: bool = True) -> "Recognizer":
        """Turn voice activity detection on or off. It is on at first, and `save` does not keep it.

        Args:
            use: Whether `transcribe`, `n_best` and `lattice` pass over each piece of a recording
                in which no speech is detected. Turn it off for a model of other sounds.
        """
        return replace(self, vad=use)

    @property
    def required_knowledge(self) -> Knowledge:
        if self.knowledge is None:
            raise InputError("the checkpoint has no knowledge; train the knowledge stage")
        return self.knowledge

    def transcribe(self, audio: Audio, rate: int | None = None, reject: bool = False) -> Transcript:
        """Recognise one recording, of any length.

        Args:
            audio: A file, or mono samples of shape (samples,).
            rate: The samples' rate in Hz. A file has its own.
            reject: Whether each word also gets the rules' verdict. It needs the knowledge stage.

        Returns:
            The words, each with its start and end in seconds and its confidence from 0 to 1.

        Raises:
            InputError: The audio cannot be read, or has NaN.
        """
        best = self._transcripts(audio, rate, None, reject)[0]
        return Transcript(best.words, seconds=best.seconds)

    @cached_property
    def pronouncer(self) -> Pronouncer:
        return Pronouncer(self.lexicon, self.system.model.units, self.g2p)

    def align(
        self,
        audio: Audio,
        text: str | Sequence[str],
        rate: int | None = None,
        lexicon: Lexicon | None = None,
        skip_errors: bool = False,
    ) -> AlignedText:
        """Find when each word and phone of a known text is said (forced alignment), and how well.

        Args:
            audio: A file, or mono samples of shape (samples,).
            text: What is said, as one string or as a list of words.
            rate: The samples' rate in Hz. A file has its own.
            lexicon: Pronunciations to add to the recogniser's, or to replace them.
            skip_errors: Whether to leave out words that are not said, and to pass over speech that
                is not in the text. The result lists them, as `skipped` and `untranscribed`.

        Returns:
            The words with their times in seconds. Each has its `phones`, with their times. Words
                and phones have a `score` for their pronunciation, from 0 to 1; higher is better.
                An aligner also gives each a `start_spread` and an `end_spread`, which are the
                standard deviations of its times; see `with_boundaries`.

        Raises:
            InputError: A word has no pronunciation, or the audio is too short for the text.
        """
        note_numba("the alignment of a recording of any length", self.backend, self.device)
        tokens = text.split() if isinstance(text, str) else text
        timing = self.system.timing
        with _naming(audio):
            script = self.pronouncer.script(tokens, lexicon, as_written=timing is not None)
        pieces = repeatable_pieces(audio, rate, self.front_end, self.device)

        def between_frames(aligned: AlignedText) -> AlignedText:
            if timing is None:
                return aligned
            parts = stretches(aligned, alignment.viewed(), self.frame_seconds)
            return placed(aligned, parts, self.system, timing)

        with _naming(audio) as name:
            alignment = TextAlignment(self, pieces, script, skip_errors)
            aligned = alignment.transcript(between_frames)
        if not isinstance(audio, Excerpt):  # which may be one of several trials for a passage
            warn_of_misfits(name, aligned)
        return aligned

    def with_boundaries(
        self, n: float | None = None, boundary_weight: float | None = None
    ) -> "Recognizer":
        """Have `align` place boundaries between frames, each with its spread, as an aligner does.

        Its words are then named as the text writes them, and not as the lexicon does.

        Args:
            n: The degree of fuzzy entropy. None keeps the present one, or else suits the model.
            boundary_weight: That of the boundary classifier, if there is one. None: likewise.

        Raises:
            InputError: A number is out of its range.
        """
        timing = self.system.timing or Timing.for_model(self.system.model)
        given = {"n": n, "boundary_weight": boundary_weight}
        changes: dict[str, Any] = {key: x for key, x in given.items() if x is not None}
        return self.with_system(
            self.chosen, replace(self.system, timing=replace(timing, **changes))
        )

    def fitted_to(self, labels: str | Path, lexicon: Lexicon | None = None) -> "Recognizer":
        """Learn to place boundaries as people have, from a few minutes of their labels.

        Args:
            labels: A folder of audio files, each with a TextGrid, ELAN or `.phn` file beside it
                that has its words and phones.
            lexicon: Pronunciations to add to the recogniser's, or to replace them.

        Returns:
            A copy whose `dev_metrics["timing"]` has the mean errors before and after.

        Raises:
            InputError: A file is faulty, or too few of the phones match the model's.
        """
        examples = examples_of(self, labelled_recordings(Path(labels)), lexicon)
        with _naming(labels):
            timing = self.system.timing or Timing.for_model(self.system.model)
            timing, metrics = fit_timing(self.system, timing, examples)
        fitted = self.with_system(self.chosen, replace(self.system, timing=timing))
        return replace(fitted, dev_metrics=self.dev_metrics | {"timing": metrics})

    def n_best(
        self, audio: Audio, count: int, rate: int | None = None, reject: bool = False
    ) -> list[Alternative]:
        """Find the best transcripts that differ in their words.

        Args:
            audio: A file, or mono samples of shape (samples,).
            count: The most transcripts to return.
            rate: The samples' rate in Hz. A file has its own.
            reject: As in `transcribe`.

        Returns:
            Transcripts, the best first. Each has a `cost`; lower is better.

        Raises:
            InputError: The audio cannot be read, or `count` is below 1.
        """
        require(count > 0, f"the length of an N-best list must be above 0, not {count}")
        return self._transcripts(audio, rate, count, reject)

    def lattice(self, audio: Audio, rate: int | None = None, beam: float = 8.0) -> Lattice:
        """Find the word lattice of one recording.

        Args:
            audio: A file, or mono samples of shape (samples,).
            rate: The samples' rate in Hz. A file has its own.
            beam: Keep the paths within this many nats of the best, times any `lm_weight` above 1.

        Raises:
            InputError: The audio cannot be read, or `beam` is negative.
        """
        require(beam >= 0, f"a lattice's beam must be 0 or more, not {beam}")
        parts, beam = [], beam * max(self.system.weights.lm_weight, 1.0)
        for piece in pieces_of(audio, rate, self.front_end, self.device, self.vad):
            if frames := frames_of(self, piece):
                (lattice,) = self.system.search.lattices(self.search_setup, frames, beam)
                parts.append((lattice, piece.start))
        return joined(parts, self.system.weights, self.frame_seconds)

    def _transcripts(
        self, audio: Audio, rate: int | None, count: int | None, reject: bool
    ) -> list[Alternative]:
        judge = self.required_knowledge if reject else None

        def alternatives_of(piece: Piece) -> list[Alternative]:
            with _naming(audio) as name:
                endings = alternatives(self, piece, count, judge)
            if endings and endings[0].cost == math.inf:
                log.warning("%s: %s", name, self.no_path)
            return endings

        pieces = pieces_of(audio, rate, self.front_end, self.device, self.vad)
        return transcripts(pieces, alternatives_of, count or 1)

    def with_system(self, name: str, system: System) -> "Recognizer":
        """Add or replace a system, and decode with it.

        Args:
            name: Its key in `systems`.
            system: Usually `dataclasses.replace(recognizer.system, ...)`. Its dev WER, calibration
                and grader stay only if what they were fitted to is unchanged.
        """
        return replace(self, systems=self.systems | {name: system}, chosen=name)

    def __repr__(self) -> str:
        return f"<Recognizer of {len(self.lexicon)} words, using {self.chosen}>"


@contextmanager
def _naming(audio: Audio) -> Iterator[object]:
    name = audio if isinstance(audio, str | Path) else "audio"
    try:
        yield name
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(str(name)) else f"{name}: {error}"
        ) from None
