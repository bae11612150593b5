"""Our recipe's corpus, lexicon and language model, made without training anything.

It runs as a child of the benchmark, so that it is timed as the other steps are.
"""

import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.composing import compose, resolved
from fuzzyasr.config.training import training_run
from fuzzyasr.data.io.lexicon import read_lexicon
from fuzzyasr.lexicon import write_lexicon
from fuzzyasr.lm import read_arpa, write_arpa
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.runs.train import TrainingRun
from fuzzyasr.training.vocabulary import choose_vocabulary
from fuzzyasr.utils.errors import require

WORDS = ("data=mini_librispeech", "lexicon=cmudict", "lm.max_words=100000")
FULL_LM = ("lm.order=4", "lm.max_ngrams=4000000")  # with WORDS, as in our recipe
# As in Kaldi's recipe, HCLG holds a smaller model, and the full one rescores the lattices.
FIRST_PASS_LM = ("lm.order=3", "lm.max_ngrams=1000000")


def path_override(key: str, path: Path) -> str:
    """Quoted, since Hydra gives a meaning to commas and brackets."""
    return f"{key}={json.dumps(str(path), ensure_ascii=False)}"


def python_command(module: str, *arguments: str) -> str:
    """A command that imports the same code as this process, whatever folder it runs in."""
    search_path = shlex.quote(str(Path(__file__).resolve().parents[1]))
    return f"PYTHONPATH={search_path} {shlex.join([sys.executable, '-m', module, *arguments])}"


def configured_run(overrides: Sequence[str]) -> TrainingRun:
    config = compose("train", [*WORDS, *overrides])
    return training_run(resolved(config, config.hydra))


def require_same_vocabulary(checkpoint: Path, folder: Path) -> None:
    ours, model = Recognizer.load(checkpoint), read_arpa(folder / "lm.arpa", folder / "cache")
    lexicon = {word: list(map(tuple, ways)) for word, ways in ours.lexicon.items()}
    same = {
        "lexicon": lexicon == read_lexicon(folder / "lexicon.txt"),
        "language model's vocabulary": ours.language_model.words == model.words,
        "number of n-grams": list(ours.language_model.starts) == list(model.starts),
    }
    for name, agrees in same.items():
        require(
            agrees,
            f"{checkpoint}: its {name} is not Kaldi's; put the recipe's settings into "
            f"benchmarks/kaldi_vocabulary.py, and delete {folder.parent}",
        )


def main() -> None:
    """Writes lexicon.txt and lm.arpa into the current folder. The arguments are overrides."""
    with plain_errors():
        run = configured_run([*sys.argv[1:], "cache_dir=cache"])
        words = choose_vocabulary(run.pronunciations, run.corpus, run.lm, run.cache)
        assert words.model
        write_lexicon(words.lexicon, "lexicon.txt")
        write_arpa(words.model, "lm.arpa")


if __name__ == "__main__":
    main()
