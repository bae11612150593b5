"""The recurrent language model, beside the searches that are not the plain beam search."""

from dataclasses import replace
from pathlib import Path

import pytest
import torch

from fuzzyasr import Recognizer
from fuzzyasr.lm.recurrent import BOUNDARY, RecurrentLanguageModel
from fuzzyasr.search.lattices.recurrent import Rescorer

RELEASED = Path(__file__).parents[1] / "released"
AUDIO = RELEASED / "speech.flac"


@pytest.fixture
def plain():
    return Recognizer.load(RELEASED / "format2/classifier.ckpt")


def against(word, recognizer):
    """With a recurrent model alone, which has a strong dislike."""
    model = RecurrentLanguageModel(list(recognizer.lexicon), 4, 6).requires_grad_(False)
    model.vectors.normal_()
    model.bias[2 + model.words.index(word)] = -100.0
    return replace(recognizer, rescorer=Rescorer(model, 1.0, 20.0))


def test_passes_that_drop_no_word_give_the_rescored_result_of_one_pass(plain):
    plain = plain.using("product")
    one = against("SIX", plain)
    settings = replace(plain.passes.settings, use=[1], beam=1e9, max_active=10**4)
    several = replace(one, passes=replace(plain.passes, settings=settings))
    assert "SIX" in plain.transcribe(AUDIO).text and "SIX" not in one.transcribe(AUDIO).text
    assert several.transcribe(AUDIO) == one.transcribe(AUDIO)


def test_stacks_rank_their_list_by_the_cost_of_whole_sentences(plain):
    rescored, listed = against("SIX", plain), plain.n_best(AUDIO, 20)
    model, weight = rescored.rescorer.model, plain.system.weights.lm_weight

    def cost(alternative):
        words = alternative.text.split()
        tokens = torch.tensor([BOUNDARY, *(2 + model.words.index(w) for w in words), BOUNDARY])
        recurrent = model.costs(model(tokens[:-1, None])[0][:, 0], tokens[1:]).sum().item()
        return alternative.cost + weight * (recurrent - plain.space.lm_cost(words))

    expected = sorted(listed, key=cost)
    assert plain.system.stacks and expected[0].text != listed[0].text
    assert rescored.transcribe(AUDIO).text == expected[0].text
    costs = [alternative.cost for alternative in rescored.n_best(AUDIO, 3)]
    assert costs == pytest.approx([cost(alternative) for alternative in expected[:3]], abs=1e-2)
