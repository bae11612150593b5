"""A model's guesses, in its language model."""

from pathlib import Path

import pytest

from fuzzyasr import Recognizer
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.training.guessed_words import knows_only, with_guesses

RELEASED = Path(__file__).parents[1] / "released"


def test_spelt_words_join_the_vocabulary_and_only_our_own_model_gives_way(tmp_path):
    loaded = Recognizer.load(RELEASED / "format6/letters.ckpt")
    first, second = [*loaded.lexicon][:2]
    said, new = [(first, second), (second,)], first + second
    loaded.with_language_model(witten_bell(said, loaded.lexicon, 2)).save(tmp_path / "a.ckpt")
    teacher = Recognizer.load(tmp_path / "a.ckpt")
    assert knows_only(teacher, said) and not knows_only(loaded, said)
    assert with_guesses(teacher, said, [(), ()]) is teacher

    student = with_guesses(teacher, said, [(second, new), (), (second, new)])
    assert student.lexicon.keys() == {*teacher.lexicon, new} and student.spelling
    assert student.lexicon[new] == [teacher.lexicon[first][0] + teacher.lexicon[second][0]]
    model = student.language_model
    assert model.log10((second,), new) > model.log10((first,), new)
    assert model.log10((first,), second) > model.log10((second,), second)
    total = sum(10 ** model.log10((second,), word) for word in model.words if word != "<s>")
    assert total == pytest.approx(1, abs=1e-3)
