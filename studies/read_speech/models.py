"""The runs that these studies share. Each is trained when it is first asked for."""

import os
from pathlib import Path

from fuzzyasr import Recognizer
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.noise import Noise
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.utils.files import default_cache
from studies.running import RUNS, command

FOLDER = RUNS / "studies/read_speech"
FUZZINESS = 2.5  # Tran and Wagner's n


def corpus(name: str = "mini_librispeech") -> Corpus:
    return build_corpus({"name": name}, default_cache())


def recordings(
    recognizer: Recognizer, name: str, split: list, noise: Noise | None = None
) -> Recordings:
    return Recordings(name, split, FeatureCache(default_cache(), recognizer.front_end, noise))


def load(run: Path) -> Recognizer:
    return Recognizer.load(run / "model.ckpt")


def recipe(folder: Path, *options: str) -> Path:
    """The quick recipe. The environment's TEXT names the language model's text."""
    text = f"lm.text={os.environ.get('TEXT', 'librispeech')}"
    return command("train", folder, "experiment=mini_librispeech_quick", text, *options)


def quick() -> Path:
    return recipe(RUNS / "libri_quick")


def longer() -> Path:
    """The quick recipe, in about the time of the fuzzy one."""
    return recipe(RUNS / "libri_longer-0", "model.epochs=13", "seed=0")


def untuned(name: str, *options: str) -> Path:
    return recipe(FOLDER / name, *options, "stages=[hmm,chain]", "split=dev")


def fuzzy_entropy() -> Path:
    return untuned("fuzzy_entropy", f"hmm.n={FUZZINESS}")


def _added(name: str, run: Path, *options: str) -> Path:
    return command("train", FOLDER / name, f"ckpt={run}/model.ckpt", "split=dev", *options)


_GENERATOR = ("experiment=chain", "stages=[generator]", "search.beam=22", "waveform.copies=1")


def generator() -> Path:
    return _added("generator", quick(), *_GENERATOR, "max_utterances=400")


def joint() -> Path:
    """Its system "product" has had the same steps of training."""
    options = "generator.joint=true", "generator.max_batches=60"
    return _added("joint", quick(), *_GENERATOR, *options)


def with_parts() -> Path:
    """The quick recipe's model, with segment models, phone groups and knowledge sources."""
    segments = _added(
        "segments",
        quick(),
        "stages=[segment,anti_phoneme]",
        "search=rescoring",
        "max_utterances=500",
        "segment.epochs=4",
        "anti_phoneme.epochs=3",
    )
    options = "max_utterances=100", "knowledge.cohort=2", "knowledge.rules=[duration]"
    return _added("knowledge", segments, "stages=[passes,knowledge]", *options)
