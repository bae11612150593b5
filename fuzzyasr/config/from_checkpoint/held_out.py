"""Dev and test sets that are held out of train again, each time a checkpoint's corpus is read."""

import logging

from fuzzyasr.config.composed import Config
from fuzzyasr.config.corpora import data_to_save
from fuzzyasr.data.corpus import Corpus
from fuzzyasr.recognizer import Recognizer

log = logging.getLogger(__name__)


def warn_if_held_out_anew(config: Config, recognizer: Recognizer, corpus: Corpus) -> None:
    """If the corpus has changed, what is held out now may be speech that the model trained on."""
    notes, data = getattr(corpus, "notes", {}), data_to_save(config["data"])
    same_source = all(data.get(key) == recognizer.data.get(key) for key in ("name", "train"))
    for split, before in recognizer.held_out.items() if same_source else ():
        if notes.get(split, before) != before:
            log.warning(
                "the corpus has changed since training, when %s. Now %s, which may be training "
                "speech; give data.%s",
                *(before, notes[split], split),
            )
    if not config.trains and not same_source and "test" in notes and config.gave("data.train"):
        log.warning(
            "only a part of data.train is held out and scored; to score it all, use data.test"
        )
