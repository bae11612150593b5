"""The rule that compares two alignments, and its scores."""

from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import permutation_test
from sklearn.metrics import roc_auc_score

from fuzzyasr.data.io.times import Timed, Times
from fuzzyasr.data.phone_sets import FOLDED, phone_class
from fuzzyasr.metrics import timing
from fuzzyasr.metrics.significance import sampled_sign_flip
from fuzzyasr.metrics.timing import bare_words, folded, matched
from fuzzyasr.metrics.timing_scores import timing_scores


def in_turn(labels):
    return [(label, n, n + 1) for n, label in enumerate(labels.split())]


def phones(*labels):
    return Times([], [Timed(*label) for label in labels])


def spoken(labels, times):
    return phones(*((x, *span) for x, span in zip(labels.split(), pairwise(times), strict=True)))


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("h# dcl d ao q ix h#", [("d", 1, 3), ("aa", 3, 4), ("ih", 5, 6)]),
        ("tcl ch dcl jh", [("ch", 0, 2), ("jh", 2, 4)]),
        ("kcl t gcl pau g", [("k", 0, 1), ("t", 1, 2), ("g", 2, 3), ("g", 4, 5)]),
        ("tcl t t", [("t", 0, 2), ("t", 2, 3)]),
        ("SIL ZH ER0 sp AH1_E spn", [("sh", 1, 2), ("er", 2, 3), ("ah", 4, 5)]),
        ("q a sil ʃ", [("q", 0, 1), ("a", 1, 2), ("ʃ", 3, 4)]),  # a uvular stop, in the IPA
        ("S s <p:> @", [("S", 0, 1), ("s", 1, 2), ("@", 3, 4)]),  # SAMPA's case matters
    ],
)
def test_phones_are_folded_as_on_paper(labels, expected):
    once = folded(in_turn(labels))
    assert [phone[:3] for phone in once] == expected
    assert [phone[:3] for phone in folded(once)] == expected


def test_every_folded_phone_and_the_usual_ipa_have_a_class():
    assert {phone_class(x, True) for x in FOLDED.values() if x != "sil"}.isdisjoint({"other"})
    labels = ["aɪ", "ɔ̃ː", "kʷʰ", "ᵐb", "nd", "ts", "d͡ʒ", "ç", "ŋ̊", "ɹ", "˥˩"]
    classes = "vowel vowel stop stop stop affricate affricate fricative nasal approximant other"
    assert [phone_class(label, False) for label in labels] == classes.split()


def test_words_lose_case_and_punctuation_but_not_their_accents():
    words = bare_words(in_turn("«Straße», STRASSE it’s cafe\u0301 café cafe — <unk>"))
    assert [w.label for w in words] == [
        "strasse",
        "strasse",
        "its",
        "café",
        "café",
        "cafe",
        "<unk>",
    ]


def best_edits_and_matches(a, b):
    """The textbook's table, with the fewest edits and then the most matches."""
    table = {}
    for i, j in product(range(len(a) + 1), range(len(b) + 1)):
        table[i, j] = (i + j, 0)
        if i and j:
            same, (edits, minus) = a[i - 1] == b[j - 1], table[i - 1, j - 1]
            gaps = [(e + 1, m) for e, m in (table[i - 1, j], table[i, j - 1])]
            table[i, j] = min((edits + (not same), minus - same), *gaps)
    return table[len(a), len(b)]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text("abc", max_size=14), st.text("abcd", max_size=14), st.sampled_from([1, 20, 1000]))
def test_matches_are_those_of_the_least_edit_distance(a, b, cells):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(timing, "_TABLE_CELLS", cells)
        pairs = matched(a, b)
    assert all(a[i] == b[j] for i, j in pairs)
    steps = [(k - i, m - j) for (i, j), (k, m) in pairwise([(-1, -1), *pairs, (len(a), len(b))])]
    assert all(min(step) > 0 for step in steps)
    assert (sum(max(step) - 1 for step in steps), -len(pairs)) == best_edits_and_matches(a, b)


def test_scores_worked_out_on_paper():
    reference = {"x": spoken("s iy n", [0.1, 0.2, 0.3, 0.4]), "lost": spoken("aa", [0, 1])}
    placed = phones(
        ("S", 0.11, 0.18, 0.010, 0.010), ("IY1", 0.18, 0.36, 0.010, 0.040), ("M", 0.36, 0.4)
    )
    scores = timing_scores(reference, {"h": {"x": placed}}, "phones")["h"]
    # The errors are +10, -20, -20 and +60 ms.
    assert (scores["labels"], scores["matched"]) == (4, 50)
    assert (scores["mean_ms"], scores["median_ms"], scores["mean_interval"]) == (27.5, 20, None)
    assert scores["within_ms"] == {"10": 25, "20": 75, "50": 75}
    assert scores["f1"] == 60  # three hits, of four placed and six true boundaries
    assert scores["spreads"] == {"boundaries": 4, "inside_90": 50, "auc": 1}
    assert scores["classes"]["vowel"] == {
        "labels": 2,
        "matched": 50,
        "mean_ms": 40,
        "start_bias_ms": -20,
        "end_bias_ms": 60,
    }
    assert scores["classes"]["nasal"] == {"labels": 1, "matched": 0}


def late(shifts):
    return {name: spoken("aa s", np.arange(3) + shift / 1000) for name, shift in shifts.items()}


def test_the_paired_test_takes_only_what_both_matched_and_resamples_what_is_asked():
    names = [f"s{n % 2}/{n}" for n in range(7)]
    reference, worse = late(dict.fromkeys(names, 0)), late(dict.fromkeys(names, 30))
    hypotheses = {
        "first": worse | late({names[0]: 900}),
        "better": late(dict.fromkeys(names[1:], -10)),
        "same": worse | late({names[0]: -900}),
    }
    scores = timing_scores(reference, hypotheses, "phones")
    assert scores["better"]["paired"] == {
        "against": "first",
        "labels": 12,
        "difference_ms": -20,
        "interval": [-20, -20],
        "p": 2 * 2 / 2**6,  # doubled by Holm's correction
    }
    assert scores["same"]["paired"]["p"] == 1 and "paired" not in scores["first"]
    by_speaker = timing_scores(reference, hypotheses, "phones", "speaker")["better"]
    assert (by_speaker["groups"], by_speaker["paired"]["p"]) == (2, 1)


def test_intervals_and_areas_agree_with_theory_and_scikit_learn():
    random = np.random.default_rng(0)
    spreads = random.uniform(5, 25, 300)
    shifts = dict(enumerate(random.normal(0, spreads)))
    reference = {str(n): phones(("aa", 1, 2)) for n in shifts}
    placed = {
        str(n): phones(("aa", *(np.array([1e3 + ms, 2e3 + ms, spreads[n], spreads[n]]) / 1e3)))
        for n, ms in shifts.items()
    }
    scores, sizes = (
        timing_scores(reference, {"h": placed}, "phones")["h"],
        np.abs([*shifts.values()]),
    )
    # A file's two ends err together, so they count as one draw.
    half = 1.96 * sizes.std() / np.sqrt(300)
    assert scores["mean_interval"] == pytest.approx(
        sizes.mean() + np.array([-half, half]), abs=0.15
    )
    assert scores["median_interval"] == pytest.approx(np.sort(sizes)[[133, 166]], abs=0.3)
    assert scores["spreads"]["auc"] == pytest.approx(roc_auc_score(sizes > 20, spreads))
    assert scores["spreads"]["inside_90"] == pytest.approx(90, abs=4)


@pytest.mark.parametrize("count", [8, 15])
def test_the_sign_flip_test_is_scipys(count):
    changes = np.random.default_rng(1).normal(0.3, 1, count)
    exact = permutation_test([changes], np.sum, permutation_type="samples", n_resamples=np.inf)
    assert sampled_sign_flip(changes) == pytest.approx(exact.pvalue, abs=0.015 * (count > 8) + 1e-9)


def test_overlapping_speakers_are_matched_each_alone():
    def words(*starts):
        labels = [Timed(w, t, t + 1, speaker=w) for w, t in zip("ab", starts, strict=True)]
        return {"x": Times(sorted(labels, key=lambda word: word.start), [])}

    scores = timing_scores(words(1.0, 1.01), {"h": words(1.02, 1.0)}, "words")["h"]
    assert (scores["matched"], scores["mean_ms"]) == (100, 15)
