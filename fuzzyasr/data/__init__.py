"""Speech data: readers of audio, lexicons and transcripts (`io`), and corpora (`corpora`)."""

from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.data.io.audio import Part, read_audio
from fuzzyasr.data.io.lexicon import read_lexicon
from fuzzyasr.data.io.ratings import RatedWord

__all__ = ["Corpus", "Part", "RatedWord", "Utterance", "read_audio", "read_lexicon"]
