from itertools import combinations
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import Recognizer
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.recordings import Recordings
from fuzzyasr.fuzzy import AczelAlsina
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.search.phone_lattices.batch import Scoring
from studies import unseen
from studies.corpora import by_speakers, trained_on
from studies.pattern_search import minimise
from studies.read_speech.corruption import corrupted
from studies.read_speech.lattice_rescoring import Lattices, Method, tuned_and_decoded

RELEASED = Path(__file__).parent / "released"
SAID = [Utterance(str(n), Path(), (str(n % 4),), f"speaker{n % 5}") for n in range(40)]


def test_folds_score_each_speaker_once_and_never_one_that_they_trained_on():
    corpus = SimpleNamespace(splits={"train": SAID, "dev": []})
    folds = [by_speakers(corpus, slice(k, None, 2)) for k in (0, 1)]
    assert sorted(u.id for fold in folds for u in fold["test"]) == sorted(u.id for u in SAID)
    for fold in folds:
        assert {u.speaker for u in fold["train"]}.isdisjoint(u.speaker for u in fold["test"])


def test_a_speakers_recipe_is_chosen_without_its_speech_or_its_errors():
    corpus, names = SimpleNamespace(splits={"train": SAID}), sorted({u.speaker for u in SAID})
    scored = {}
    for pair in combinations(names, 2):
        splits = trained_on(corpus, pair)
        assert sorted(u.id for own in splits.values() for u in own) == sorted(u.id for u in SAID)
        assert {u.speaker for u in splits["train"] + splits["dev"]} == set(pair)
        rows = [
            Scored(u, () if names[0] in (*pair, u.speaker) else u.words) for u in splits["test"]
        ]
        scored[pair] = Results(rows, 0.0)
    counts = unseen.without(names[0], scored).counts
    assert (counts.errors, counts.words) == (0, 6 * 2 * 8)  # pairs of four, the other two, takes
    assert unseen.without(names[1], scored).counts.errors


def test_the_share_of_planted_errors_is_the_word_error_rate_of_the_transcripts():
    said = [
        Utterance(str(n), Path(), tuple(map(str, range(n, n + 40)))) for n in range(0, 4000, 40)
    ]
    planted = corrupted(said, 0.3)
    counts = Results(
        [Scored(u, p.utterance.words) for u, p in zip(said, planted, strict=True)], 0
    ).counts
    assert counts.wer == pytest.approx(30, abs=3)
    assert sum(sum(p.wrong) for p in planted) / counts.words == pytest.approx(0.2, abs=0.02)


@given(st.floats(0, 1), st.floats(0, 1), st.integers(1, 60))
def test_the_local_search_keeps_its_budget_and_returns_the_best_that_it_tried(x, y, trials):
    errors = []

    def error(place):
        errors.append((place["x"] - x) ** 2 + (place["y"] - y) ** 2)
        return errors[-1]

    _, least = minimise(error, {"x": 0.5, "y": 0.5}, ["x"], trials)
    assert len(errors) <= trials and least == min(errors)
    assert trials < 50 or least < 0.001


def test_the_claims_baseline_is_the_search_and_an_operator_is_scaled_to_it(tmp_path):
    recognizer = Recognizer.load(RELEASED / "format4/chain.ckpt").using("product")
    said = Utterance("a", RELEASED / "speech.flac", ("FIVE", "SIX", "ZERO", "TWO"))
    split = Recordings("dev", [said], FeatureCache(tmp_path, recognizer.front_end))
    lattices, weights = Lattices(recognizer, split), recognizer.system.weights
    searched = [recognizer.transcribe(said.path).text.split()]
    assert lattices.hypotheses(Scoring(weights)) == searched
    heard, settings = tuned_and_decoded(Method("g1", AczelAlsina(1.3)), weights, lattices, lattices)
    assert heard == searched and settings["dev_wer"] == 25 and settings["scale"] > 1
