"""Readers for audio, lexicons and language models, and the corpora."""

from fuzzyasr.data.arpa import read_arpa
from fuzzyasr.data.audio import read_audio
from fuzzyasr.data.lexicon import read_lexicon

__all__ = ["read_arpa", "read_audio", "read_lexicon"]
