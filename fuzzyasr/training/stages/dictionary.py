"""Stage `dictionary`: the checkpoint keeps all that it needs to pronounce any word."""

from dataclasses import replace

from fuzzyasr.lexicon.g2p import compact_g2p
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.job import Job
from fuzzyasr.training.stages.base import Stage
from fuzzyasr.utils.spellings import Spellings


class DictionaryStage(Stage):
    """Adds the dictionary's words that training did not use, and a G2P model learnt from it."""

    def run(self, recognizer: Recognizer, job: Job) -> Recognizer:
        phones, known = set(recognizer.system.model.units.phones), Spellings(recognizer.lexicon)
        dictionary = {
            word: sayable
            for word, ways in (job.dictionary or recognizer.lexicon).items()
            if (sayable := [way for way in ways if phones.issuperset(way)])
        }
        others = {word: ways for word, ways in dictionary.items() if not known.find(word)}
        lexicon = recognizer.lexicon | others
        return replace(recognizer, lexicon=lexicon, g2p=compact_g2p(dictionary))
