"""A dev WER, a calibration and a grader lapse when what they were fitted to changes."""

import copy
import pickle
from dataclasses import replace
from pathlib import Path

import pytest

from fuzzyasr import Recognizer
from fuzzyasr.fuzzy import AczelAlsina, Product
from fuzzyasr.lm.estimation import word_loop
from fuzzyasr.search import Weights
from fuzzyasr.search.multi_stack.search import StackSearch

RELEASED = Path(__file__).parent / "released"
ALL = {"dev_wer", "confidence", "grader"}


def changed(recognizer, **parts):
    return recognizer.with_system(recognizer.chosen, replace(recognizer.system, **parts))


def fitted(recognizer):
    return {name for name in ALL if getattr(recognizer.system, name) is not None}


@pytest.fixture
def recognizer():
    return changed(Recognizer.load(RELEASED / "format4/calibrated.ckpt"), dev_wer=12.5)


CHANGES = {
    "an equal operator": (lambda r: changed(r, g1=Product()), ALL),
    "equal weights": (lambda r: changed(r, weights=replace(r.system.weights)), ALL),
    "the same words": (lambda r: r.with_vocabulary(dict(r.lexicon)), ALL),
    "the back end": (lambda r: replace(r, backend="torch"), ALL),
    "the beam": (lambda r: replace(r, pruning=replace(r.pruning, beam=9)), ALL - {"dev_wer"}),
    "g1": (lambda r: changed(r, g1=AczelAlsina(2.0)), {"grader"}),
    "g2": (lambda r: changed(r, g2=AczelAlsina(2.0)), {"grader"}),
    "weights": (lambda r: changed(r, weights=Weights(1.0)), {"grader"}),
    "search": (lambda r: changed(r, search=StackSearch()), {"grader"}),
    "words": (lambda r: r.with_vocabulary(["ONE", "TWO"]), {"grader"}),
    "lm": (lambda r: r.with_vocabulary(lm=word_loop(list(r.lexicon))), {"grader"}),
    "model": (lambda r: changed(r, model=copy.deepcopy(r.system.model)), set()),
}


@pytest.mark.parametrize("change", CHANGES)
def test_what_is_left_after_a_change(recognizer, change):
    make, kept = CHANGES[change]
    assert fitted(make(recognizer)) == kept and fitted(recognizer) == ALL


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda r: pickle.loads(pickle.dumps(r))])
def test_a_copy_keeps_its_fits_and_knows_what_they_rest_on(recognizer, clone):
    assert fitted(clone(recognizer).using("product")) == ALL
    assert fitted(clone(recognizer).with_vocabulary(["ONE"])) == {"grader"}


def test_a_wer_that_is_measured_with_the_change_stands_even_if_it_ties(recognizer):
    measured = changed(recognizer, g1=AczelAlsina(2.0), dev_wer=100 * len("a") / 8)
    assert measured.system.dev_wer == 12.5 and measured.system.confidence is None


def test_a_new_operator_gets_raw_confidences_and_one_warning(recognizer, caplog):
    """Aczél-Alsina at 1 is the product, so the raw confidences are known."""
    audio, other = RELEASED / "speech.flac", changed(recognizer, g1=AczelAlsina(1.0))
    raw = changed(recognizer, confidence=None).transcribe(audio)
    assert other.transcribe(audio) == other.transcribe(audio) == raw != recognizer.transcribe(audio)
    assert caplog.text.count("calibration no longer holds, after a change of g1") == 1


def test_only_the_systems_that_use_a_part_notice_it():
    recognizer = Recognizer.load(RELEASED / "format2/classifier.ckpt")

    def tuned(recognizer):
        return {name for name, system in recognizer.systems.items() if system.dev_wer is not None}

    by_beam, by_stacks = {"product", "configured"}, {"segment", "combined", "generator"}
    passes = replace(recognizer.passes, settings=replace(recognizer.passes.settings, use=[1]))
    assert tuned(replace(recognizer, passes=passes)) == by_stacks
    assert tuned(replace(recognizer, knowledge=recognizer.knowledge.using("plosives"))) == set()
    assert tuned(recognizer.with_code()) == by_beam | by_stacks
    classifier = copy.deepcopy(recognizer.system.segments.classifier)
    systems = {
        name: replace(system, segments=replace(system.segments, classifier=classifier))
        for name, system in recognizer.systems.items()
    }
    assert tuned(replace(recognizer, systems=systems)) == by_beam
