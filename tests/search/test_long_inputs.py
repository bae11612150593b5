"""The work for N-best lists and partial results, counted and not timed."""

import itertools
import pickle

import pytest
import torch
from enumeration import LEXICON, TEXT
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.search import CTC, Decoder
from fuzzyasr.search.transcript import Alternative, Word, best_joins

LABELS, MODEL = ["_", "|", "a", "b"], witten_bell(TEXT, LEXICON, 2)


def alternatives(costs):
    return [Alternative((Word(str(n), 0, 0, 1),), cost) for n, cost in enumerate(costs)]


@given(st.lists(st.lists(st.integers(0, 9), min_size=1, max_size=4), max_size=4), st.integers(1, 9))
def test_the_best_joins_equal_enumeration(costs, count):
    lists = list(map(alternatives, costs))
    every = {
        " ".join(part.text for part in parts): sum(part.cost for part in parts)
        for parts in itertools.product(*lists)
    }
    joins = best_joins(lists, count)
    assert [join.cost for join in joins] == sorted(every.values())[:count]
    assert {join.text: join.cost for join in joins}.items() <= every.items()
    assert len({join.text for join in joins}) == len(joins)


def test_joining_takes_two_sums_for_each_entry():
    sums = itertools.count()

    class Cost(float):
        def __radd__(self, other):
            next(sums)
            return other + float(self)

    joins = best_joins([alternatives(map(Cost, torch.rand(200).tolist()))] * 10, 200)
    assert len(joins) == 200 and 10 * 200 <= next(sums) <= 2 * 10 * 201


@pytest.fixture(params=["open", "lexicon"])
def decoder(request):
    if request.param == "open":
        return Decoder.for_ctc(LABELS, MODEL)
    return Decoder(CTC(LABELS), LEXICON, MODEL)


def timed(hypothesis):
    return [(word.text, word.start, word.end) for word in hypothesis.words]


def test_partial_results_do_not_depend_on_those_before(decoder):
    scores, stream = 2 * torch.randn(3000, 4), decoder.stream()
    partial = []
    for chunk in scores.split(3):
        stream.feed(chunk)
        partial.append(stream.so_far())
    assert any(not b.text.startswith(a.text) for a, b in itertools.pairwise(partial))
    for chunks in (1, 2, 5, 40, 333, 1000):
        (fresh := decoder.stream()).feed(scores[: 3 * chunks])
        earlier, expected = pickle.loads(pickle.dumps(partial[chunks - 1])), fresh.so_far()
        assert timed(earlier) == timed(expected)
        assert earlier.text == expected.text == " ".join(word.text for word in expected.words)
    early = timed(partial[500])[:-10]
    assert len(early) > 50 and early == timed(stream.finish())[: len(early)]


def test_a_partial_result_looks_only_at_the_latest_words(decoder, monkeypatch):
    stream, looks = decoder.stream(), []
    finished = type(stream._search).finished

    def counted(search):
        for stretch in finished(search):
            looks[-1] += 1
            yield stretch

    monkeypatch.setattr(type(stream._search), "finished", counted)
    for chunk in (2 * torch.randn(6000, 4)).split(10):
        stream.feed(chunk)
        looks.append(0)
        words = len(stream.so_far().text.split())
    assert words > 500 and max(looks) < 30
