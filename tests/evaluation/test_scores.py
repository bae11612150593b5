import random
import re
import shutil
import subprocess
from pathlib import Path

import jiwer
import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.evaluation.report import report
from fuzzyasr.metrics.edits import Counts, align_words
from fuzzyasr.metrics.phones import phone_counts
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.metrics.significance import compare, sign_flip, wer_interval


def scored(reference, hypothesis, name="u"):
    return Scored(Utterance(name, Path(), tuple(reference.split()), "s"), hypothesis.split())


def test_the_papers_measures_on_paper():
    counts = scored("A B C D E", "a X C E F G").counts
    assert counts == Counts(correct=3, substitutions=1, deletions=1, insertions=2)
    assert (counts.wer, counts.accuracy, counts.correctness) == (80, 20, 60)


def test_an_empty_reference_counts_insertions():
    metrics = Results([scored("", "A B")], 0).metrics()
    assert (metrics["insertions"], metrics["wer"], metrics["correctness"]) == (2, 200, 100)


def test_counts_agree_with_sclite(tmp_path):
    sclite = ["sclite"] if shutil.which("sclite") else ["sctk", "sclite"]
    if not shutil.which(sclite[0]):
        pytest.skip("sclite is not installed (Debian's sctk)")
    chance = random.Random(0)

    def sentence():
        return " ".join(chance.choices("ABCDa", k=chance.randrange(10)))

    results = Results([scored(sentence(), sentence(), f"{n:04}") for n in range(3000)], 0)
    results.write_transcripts(tmp_path)
    arguments = "-r ref.trn trn -h hyp.trn trn -i spu_id -o pra stdout"
    printed = subprocess.check_output(sclite + arguments.split(), cwd=tmp_path, text=True)
    counts = re.findall(r"Scores: \(#C #S #D #I\) (.*)", printed)
    assert [Counts(*map(int, line.split())) for line in counts] == [r.counts for r in results.rows]


@given(st.text("ABC", min_size=1, max_size=8), st.text("ABC", max_size=8))
def test_alignments_keep_the_words_and_cost_no_more_than_jiwers(reference, hypothesis):
    pairs = align_words(reference, hypothesis)
    assert ["".join(filter(None, side)) for side in zip(*pairs, strict=True)] == [
        reference,
        hypothesis,
    ]
    ours, theirs = Counts.of(pairs), jiwer.process_words(" ".join(reference), " ".join(hypothesis))
    costs = [4 * c.substitutions + 3 * (c.deletions + c.insertions) for c in (ours, theirs)]
    assert costs[0] <= costs[1]
    assert ours.wer >= 100 * theirs.wer - 1e-9


def test_the_interval_of_single_words_is_the_binomials():
    counts = [Counts(correct=1)] * 900 + [Counts(substitutions=1)] * 100
    expected = scipy.stats.binom.ppf([0.025, 0.975], 1000, 0.1) / 10
    assert wer_interval(counts) == pytest.approx(expected, abs=0.11)


@given(st.lists(st.integers(-4, 4), min_size=2, max_size=8))
def test_the_paired_test_is_scipys_exact_one(changes):
    theirs = scipy.stats.permutation_test((changes,), np.sum, permutation_type="samples")
    assert sign_flip(changes) == pytest.approx(theirs.pvalue)


def test_pairing_finds_a_gain_that_overlapping_intervals_hide():
    baseline = [Counts(10 - n % 9, n % 9) for n in range(60)]
    better = [Counts(c.correct + 1, c.substitutions - 1) if c.errors == 4 else c for c in baseline]
    assert wer_interval(better)[1] > wer_interval(baseline)[0]
    comparison = compare(baseline, better)
    assert (comparison.difference, comparison.p) == pytest.approx((-100 * 7 / 600, 2 / 2**7))
    assert comparison.interval[0] < comparison.difference < comparison.interval[1] < 0


def test_phone_errors_on_paper():
    lexicon = {"THE": [("D", "@"), ("D", "i")], "CAT": [("k", "{", "t")], "DO": [("d", "u")]}
    pairs = [("THE", "THE"), ("CAT", None), ("DO", "THE"), (None, "DO")]
    pronunciations = [("D", "i"), ("D", "@"), ("d", "u")]
    # D i k { t d u against D i D @ d u
    assert phone_counts(pairs, pronunciations, lexicon) == Counts(4, 2, 1, 0)


@given(
    st.lists(st.lists(st.sampled_from(["a", "ab", "Ba", "ñé"]), max_size=4), min_size=4, max_size=4)
)
def test_the_character_error_rate_is_jiwers(texts):
    said, heard = [" ".join(["b", *words]) for words in texts[:2]], [" ".join(w) for w in texts[2:]]
    results = Results([scored(*pair) for pair in zip(said, heard, strict=True)], 0)
    expected = jiwer.cer([text.lower() for text in said], [text.lower() for text in heard])
    assert results.metrics()["cer"] == pytest.approx(100 * expected)


def test_markup_in_words_stays_text():
    results = Results([scored("<b> A", 'a"b A', "<u>")], 0)
    settings = dict.fromkeys(["lm_weight", "word_penalty", "prior_scale", "dev_wer", "g1", "g2"])
    page = report(
        "<i>",
        "",
        {"<s>": results.metrics() | settings},
        results,
        {},
        {},
        {"<u>": "| <b> |\n|---|\n| <i> |\n"},
    )
    assert "&lt;b&gt; → a&quot;b" in page and "&lt;u&gt;" in page
    assert not any(tag in page for tag in ("<i>", "<u>", "<s>"))
