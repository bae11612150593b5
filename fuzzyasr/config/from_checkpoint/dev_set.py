"""Whether a command's dev set is the one on which the checkpoint was tuned and calibrated."""

from pathlib import Path

from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import CORPORA, data_to_save
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.evaluation.dev_set import dev_set_of
from fuzzyasr.recognizer import Recognizer

_NOT_OF_DEV = ("test", "lexicon", "skip_faulty", "encoding")


def on_dev_set(config: Config, recognizer: Recognizer, corpus: Corpus) -> Recognizer:
    """For a command that fits on the corpus's dev set. What was fitted on another lapses."""
    if not (recognizer.dev_set or _has_same_source(config, recognizer, corpus)):
        recognizer = recognizer.with_dev_set({"digest": "unknown"})
    return recognizer.with_dev_set(dev_set_of(corpus))


def is_own_corpus(config: Config, recognizer: Recognizer, corpus: Corpus) -> bool:
    """Whether dev and test are both the checkpoint's, so that its dev WER belongs beside them."""
    if (data_to_save(config["data"]).get("test") or None) != (recognizer.data.get("test") or None):
        return False
    if recognizer.dev_set:
        return recognizer.dev_set == dev_set_of(corpus)
    return _has_same_source(config, recognizer, corpus)


def _has_same_source(config: Config, recognizer: Recognizer, corpus: Corpus) -> bool:
    """For a checkpoint with no record of its dev set: whether that was read in the same way."""
    trained = recognizer.data
    may_have_moved = trained.get("name") in CORPORA or not Path(trained.get("root") or "").is_dir()
    ignored = {*_NOT_OF_DEV, "root"} if may_have_moved else {*_NOT_OF_DEV}
    now, then = (
        {key: value for key, value in data.items() if value and key not in ignored}
        for data in (data_to_save(config["data"]), trained)
    )
    held_out = getattr(corpus, "notes", {}).get("dev")
    same_speakers = recognizer.held_out.get("dev", held_out) == held_out
    return now == then and same_speakers and not config.get("max_utterances")
