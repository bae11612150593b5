"""What a model's guesses for untranscribed speech add to its language model."""

from collections.abc import Sequence

from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.lm.from_text import LanguageModelSettings, estimate_language_model
from fuzzyasr.recognizer import Recognizer

Sentences = Sequence[Sequence[str]]

_WEIGHT = 0.5  # of the transcripts


def knows_only(recognizer: Recognizer, transcripts: Sentences) -> bool:
    """Whether its language model is that of these transcripts, and none that the user brought."""
    model = recognizer.language_model
    return model == witten_bell(transcripts, recognizer.lexicon, model.order)


def with_guesses(recognizer: Recognizer, transcripts: Sentences, guesses: Sentences) -> Recognizer:
    """With the words that it has spelt, and a mixture of the two texts' n-grams."""
    if not any(guesses):
        return recognizer
    order = recognizer.language_model.order
    settings = LanguageModelSettings(order=order, mix_weight=_WEIGHT)
    model = estimate_language_model(guesses, settings, mix=transcripts, keep=recognizer.lexicon)
    return recognizer.with_vocabulary(lm=model)
