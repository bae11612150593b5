"""The parts of a recogniser whose acoustic model is a pretrained CTC model."""

from pathlib import Path
from typing import Any

import torch

from fuzzyasr.data.spelling import is_mark
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.graph.letters import FREE_SPELLING, OpenVocabulary, letters_of
from fuzzyasr.graph.vocabulary import require_letters
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.lm.given import given_model
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.acoustic import GivenPosteriors
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.search.token_models import require_words
from fuzzyasr.utils.errors import listing, require

_WEIGHTS = Weights(lm_weight=0.6, word_penalty=0.0, prior_scale=0.0)
_PRUNING = Pruning(beam=20.0, max_active=200, lm_look_ahead=True, phone_beam=16.0)


def pretrained_parts(
    name: str, lm: str | Path | NGramModel | None, device: str | torch.device, language: str | None
) -> dict[str, Any]:
    """The arguments of `Recognizer`. With no language model, each letter is also a word."""
    model = given_model(lm)
    if model:
        require_words(model, lm if isinstance(lm, str | Path) else "lm")
    front_end = PretrainedCTC.named(name, language)
    layout = front_end.layout
    letters = letters_of(layout.units)
    require(
        bool(front_end.separator) and 2 * sum(len(label) > 1 for label in letters) < len(letters),
        f"{name}: its labels are not letters with a separator of words; "
        "use fuzzyasr decode, or Decoder.for_ctc",
    )
    words = [word for word in (model.words if model else letters) if not is_mark(word)]
    known, spelt = set(letters), layout.spell(words if model else filter(str.isalnum, words))
    lexicon = {word: ways for word, ways in spelt.items() if known.issuperset(ways[0])}
    require(bool(lexicon), f"{name} can spell none of the words: {listing(words, 3)}")
    require_letters(lexicon, layout.units)
    acoustic = GivenPosteriors(layout.units).to(device)
    return {
        "front_end": front_end,
        "lexicon": lexicon,
        "language_model": model or word_loop(lexicon),
        "systems": {BASELINE: System(acoustic, weights=_WEIGHTS)},
        "chosen": BASELINE,
        "pruning": _PRUNING,
        "spelling": OpenVocabulary() if model else FREE_SPELLING,
    }
