"""Estimation, mixing and pruning, against the formulas written out over dictionaries."""

import logging
import math
import random
import tracemalloc
from collections import Counter
from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.lm import LanguageModelSettings as Settings
from fuzzyasr.lm import estimate_language_model as estimate
from fuzzyasr.lm import from_text, read_arpa, score_text, write_arpa
from fuzzyasr.lm.kneser_ney.smoothing import discounts

texts = st.lists(
    st.lists(st.sampled_from("abcde"), min_size=1, max_size=7), min_size=1, max_size=12
)
orders = st.integers(1, 5)
quick = settings(max_examples=25)
ON_DISK = 1e-4  # MB: a shard for every word, and next to nothing in memory


def zipf_text(seed, sentences=300, words=120):
    """Large enough that every order has estimated discounts. Words depend on the one before."""
    rng, text = random.Random(seed), []
    for _ in range(sentences):
        ranks = [int(words ** rng.random()) for _ in range(rng.randint(1, 9))]
        before = [0, *ranks]
        text.append([f"w{r if r > 2 else r + b % 5}" for r, b in zip(ranks, before, strict=False)])
    return text


def occurrences(text, order):
    padded = [("<s>", *sentence, "</s>") for sentence in text]
    grams = (
        s[i : i + n] for s in padded for n in range(1, order + 1) for i in range(len(s) - n + 1)
    )
    return Counter(gram for gram in grams if gram != ("<s>",))


def textbook(text, order, words):
    """P(last word | the others), after Chen and Goodman."""
    raw = occurrences(text, order)
    preceding = Counter(gram[1:] for gram in raw)
    count = {g: raw[g] if len(g) == order or g[0] == "<s>" else preceding[g] for g in raw}
    followers = {}
    for gram, times in count.items():
        followers.setdefault(gram[:-1], []).append(times)

    @cache
    def discount(length, times):
        n = Counter(c for gram, c in count.items() if len(gram) == length)
        if all(n[k] for k in (1, 2, 3, 4)):
            y = n[1] / (n[1] + 2 * n[2])
            d = [1 - 2 * y * n[2] / n[1], 2 - 3 * y * n[3] / n[2], 3 - 4 * y * n[4] / n[3]]
            if min(d) > 0:
                return [0, *d][min(times, 3)]
        return [0, 0.5, 1, 1.5][min(times, 3)]

    @cache
    def prob(gram):
        if not gram:
            return 1 / (len(words) - 1)
        if not (seen := followers.get(gram[:-1])):
            return prob(gram[1:])
        times, spare = count.get(gram, 0), sum(discount(len(gram), c) for c in seen)
        return (times - discount(len(gram), times) + spare * prob(gram[1:])) / sum(seen)

    return prob


def probs_of(model):
    return {gram: 10**log10 for gram, (log10, _) in model.entries.items() if gram != ("<s>",)}


def backed_off(entries, gram):
    if gram in entries:
        return 10 ** entries[gram][0]
    return 10 ** entries.get(gram[:-1], (0, 0))[1] * backed_off(entries, gram[1:])


def test_a_bigram_worked_out_on_paper():
    # a, b and </s> follow 1, 1 and 2 different words; discounts 0.5 and 1 leave 2/4 for 4 words.
    model = estimate([["a", "b"], ["a"]], Settings(order=2))
    unigrams = {("<unk>",): 1 / 8, ("a",): 2 / 8, ("b",): 2 / 8, ("</s>",): 3 / 8}
    bigrams = {("<s>", "a"): 10 / 16, ("a", "b"): 6 / 16, ("a", "</s>"): 7 / 16}
    assert probs_of(model) == pytest.approx(unigrams | bigrams | {("b", "</s>"): 11 / 16})
    assert 10 ** model.log10(("a",), "a") == pytest.approx(1 / 8)
    score = score_text(model, [["a", "b"], ["zebra", "a"]])
    assert score.perplexity == pytest.approx((10 * 6 * 11 * 4 * 7 / 16**5) ** (-1 / 5))
    assert (score.oov_words, score.words, score.sentences, score.oov_rate) == (1, 4, 2, 0.25)


@pytest.mark.parametrize("counts", [(0, 0, 0, 0), (9, 0, 1, 1), (5, 3, 1, 0), (10, 1, 50, 1)])
def test_discounts_fall_back_where_the_estimate_is_undefined_or_negative(counts):
    assert discounts(np.array(counts)).tolist() == [0, 0.5, 1, 1.5]


def check_against_textbook(text, order):
    model = estimate(text, Settings(order=order))
    prob, grams = textbook(text, order, model.words), {("<unk>",), *occurrences(text, order)}
    assert probs_of(model) == pytest.approx({gram: prob(gram) for gram in grams}, rel=1e-5)
    for history in sorted(gram for gram in grams if len(gram) < order)[:60]:
        for gram in ((*history, "<unk>"), (*history, text[0][0])):
            assert backed_off(model.entries, gram) == pytest.approx(prob(gram), rel=1e-5)


@quick
@given(texts, orders)
def test_tiny_texts_give_the_textbook_model(text, order):
    check_against_textbook(text, order)


@pytest.mark.parametrize("order", [1, 3, 7])
def test_a_larger_text_gives_the_textbook_model(order):
    check_against_textbook(zipf_text(0), order)


mixtures = st.builds(
    Settings,
    order=orders,
    max_words=st.none() | st.integers(1, 4),
    prune_threshold=st.sampled_from([0, 1e-3, 1e-2, 1]),
    max_ngrams=st.none() | st.integers(8, 30),
    mix_weight=st.sampled_from([0, 0.3, 1]),
)


@quick
@given(texts, st.none() | texts, mixtures)
def test_every_distribution_sums_to_one_and_no_ngram_lacks_its_parts(text, mix, options):
    model = estimate(text, options, mix=mix)
    entries = model.entries
    assert len(entries) <= (options.max_ngrams or math.inf)
    for history in [(), *(gram for gram in entries if len(gram) < model.order)]:
        total = sum(backed_off(entries, (*history, word)) for word in model.words)
        assert total == pytest.approx(1, abs=1e-5)
    assert all(gram[1:] in entries and gram[:-1] in entries for gram in entries if gram[1:])


@quick
@given(texts, st.none() | texts, mixtures)
def test_disk_gives_the_same_model_as_memory(text, mix, options):
    on_disk = estimate(text, replace(options, memory_mb=ON_DISK), mix=mix)
    assert on_disk == estimate(text, options, mix=mix)


@quick
@given(texts, mixtures, st.sampled_from(["x.arpa", "x.arpa.gz"]))
def test_arpa_files_read_back_as_they_were_written(tmp_path_factory, text, options, name):
    model, path = estimate(text, options), tmp_path_factory.mktemp("arpa") / name
    write_arpa(model, path)
    assert path.read_bytes().startswith(b"\x1f\x8b" if name.endswith("gz") else b"\\data\\")
    again = read_arpa(path)
    assert again.words == model.words and again.key.tolist() == model.key.tolist()
    np.testing.assert_allclose(again.values, model.values, rtol=0, atol=5.1e-7)


def test_a_mixture_has_the_weighted_probability_of_every_ngram_of_either_text():
    first, second = zipf_text(0, 100), zipf_text(1, 30, words=200)
    model = estimate(first, Settings(mix_weight=0.2), mix=second)
    p, q = (textbook(text, 3, model.words) for text in (first, second))
    grams = {("<unk>",), *occurrences(first + second, 3)}
    assert probs_of(model) == pytest.approx({g: 0.8 * p(g) + 0.2 * q(g) for g in grams}, rel=1e-5)


@pytest.mark.parametrize(("order", "memory_mb"), [(1, 1), (3, 1), (3, 0.02)])
def test_the_fitted_weight_is_the_best_of_a_grid(order, memory_mb, caplog):
    first, second = zipf_text(0, 100), zipf_text(1, 40, words=20)
    held_out = zipf_text(2, 20) + zipf_text(3, 20, words=20)
    with caplog.at_level(logging.INFO, "fuzzyasr"):
        options = Settings(order=order, memory_mb=memory_mb)
        model = estimate(first, options, mix=second, held_out=held_out)
    p, q = (textbook(text, order, model.words) for text in (first, second))
    padded = [("<s>", *sentence, "</s>") for sentence in held_out]
    grams = [s[:end][-order:] for s in padded for end in range(2, len(s) + 1)]
    probs = np.array([(p(gram), q(gram)) for gram in grams if gram[-1] in model.ids])
    grid = np.linspace(0, 1, 2001)
    best = grid[np.log(probs @ [1 - grid, grid]).sum(axis=0).argmax()]
    assert 0.1 < best < 0.9 and "the weight of the transcripts is 0." in caplog.text
    end = ("</s>",)
    assert (probs_of(model)[end] - p(end)) / (q(end) - p(end)) == pytest.approx(best, abs=1e-3)


@cache
def pruning_scores():
    """Each n-gram is dropped in turn, and the divergence is summed over the whole vocabulary."""
    text = zipf_text(4, 80, words=25)
    full = estimate(text, Settings(order=4))
    words, raw = [word for word in full.words if word != "<s>"], occurrences(text, 4)
    prob, scores = textbook(text, 4, full.words), {}
    for gram in (gram for gram in raw if gram[1:]):
        history = gram[:-1]
        old, lower = (
            np.array([prob((*h, word)) for word in words]) for h in (history, history[1:])
        )
        stays = np.array([(*history, word) in raw and word != gram[-1] for word in words])
        new = np.where(stays, old, lower * old[~stays].sum() / lower[~stays].sum())
        share = sum(raw[*history, word] for word in words) / sum(raw[word,] for word in words)
        scores[gram] = math.expm1(share * (old * np.log(old / new)).sum())
    for gram in sorted(scores, key=len, reverse=True):
        for part in (gram[1:], gram[:-1]) if len(gram) > 2 else ():
            scores[part] = max(scores[part], scores[gram])
    return text, full, scores


@pytest.mark.parametrize("memory_mb", [100, 0.01])
@pytest.mark.parametrize("threshold", [1e-4, 1e-3, 3e-3])
def test_pruning_drops_the_ngrams_whose_divergence_is_below_the_threshold(threshold, memory_mb):
    text, full, scores = pruning_scores()
    pruned = probs_of(
        estimate(text, Settings(order=4, prune_threshold=threshold, memory_mb=memory_mb))
    )
    expected = {gram for gram, score in scores.items() if score >= threshold}
    assert {gram for gram in pruned if gram[1:]} == expected and 0 < len(expected) < len(scores)
    assert pruned.items() <= probs_of(full).items()


def test_pruning_to_a_size_keeps_the_best_ngrams():
    text, full, scores = pruning_scores()
    size = len(full.words)
    pruned = estimate(text, Settings(order=4, max_ngrams=size + 100, memory_mb=0.01)).entries
    kept = [score for gram, score in scores.items() if gram in pruned]
    assert 95 <= len(kept) <= 100  # n-grams that tie go together
    assert min(kept) > max(score for gram, score in scores.items() if gram not in pruned)
    assert estimate(text, Settings(order=4, max_ngrams=len(full.entries))) == full
    assert estimate(text, Settings(order=4, max_ngrams=size)).order == 1
    with pytest.raises(InputError, match=f"has {size} unigrams, which are never pruned"):
        estimate(text, Settings(max_ngrams=size - 1))


@pytest.mark.parametrize(
    "options",
    [
        Settings(order=2),
        Settings(order=5, max_words=50, mix_weight=0.3),
        Settings(order=4, max_ngrams=600, mix_weight=0.1),
    ],
)
def test_kenlm_scores_our_files_as_we_do(options, tmp_path):
    kenlm = pytest.importorskip("kenlm")
    mix = None if options.mix_weight is None else zipf_text(1, 50)
    model, test = estimate(zipf_text(0), options, mix=mix), zipf_text(2, 60, words=200)
    write_arpa(model, tmp_path / "x.arpa")
    peer = kenlm.Model(str(tmp_path / "x.arpa"))
    for sentence in test:
        assert model.sentence_log10(sentence) == pytest.approx(peer.score(" ".join(sentence)), 1e-5)
    scores = [score for sentence in test for score in peer.full_scores(" ".join(sentence))]
    known = [log10 for log10, _, is_oov in scores if not is_oov]
    score = score_text(model, test)
    assert score.perplexity == pytest.approx(10 ** -np.mean(known), rel=1e-5)
    assert score.oov_words == len(scores) - len(known) > 0


def test_memory_stays_near_its_budget_while_the_counts_are_many_times_that(tmp_path, monkeypatch):
    monkeypatch.setattr("fuzzyasr.data.io.text.BLOCK_BYTES", 1 << 16)
    options = Settings(order=4, max_ngrams=1000, memory_mb=6, scratch_dir=tmp_path)
    words = np.random.default_rng(0).integers(200, size=(8000, 50)).astype(str)
    np.savetxt(tmp_path / "text", words, "%s")
    tracemalloc.start()
    with closing(from_text.scratch_for(options)) as scratch:
        from_text.estimate_sharded(tmp_path / "text", options, scratch)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 7e6 < scratch.disk_bytes / 5
        assert [path.name for path in tmp_path.iterdir()] == ["text"]
