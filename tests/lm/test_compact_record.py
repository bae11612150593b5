"""The language model as a checkpoint stores it."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.checkpoint import ngrams
from fuzzyasr.graph.packing import pack_language_model, unpack_language_model
from fuzzyasr.lm.ngram import NGramModel

WORDS = ["<s>", "</s>", "A", "B", "C"]
grams = st.lists(st.sampled_from(WORDS), min_size=2, max_size=4).map(tuple)
values = st.tuples(st.floats(-9, 0), st.sampled_from([0.0, -0.31, 0.7]))


def model_of(entries):
    return NGramModel.of({(word,): (-0.7, 0.0) for word in WORDS} | entries)


def stored(model):
    return ngrams.compacted(pack_language_model(model))


@given(st.dictionaries(grams, values, max_size=30))
def test_any_pruned_model_comes_back_whole(entries):
    model = model_of(entries)
    assert unpack_language_model(ngrams.expanded(stored(model))).entries == model.entries


def test_a_large_model_keeps_seven_digits_and_what_is_impossible():
    model = model_of({("A", "B"): (-1.23456789, -0.1), ("B", "A"): (-99.0, 0.0)})
    with mock.patch.object(ngrams, "_MOST_EXACT", 0):
        record = stored(model)
    again = unpack_language_model(ngrams.expanded(record))
    assert record["log10"].element_size() == 4 and again.entries["B", "A"] == (-99.0, 0.0)
    np.testing.assert_allclose(again.values, model.values, rtol=1e-7)


@pytest.mark.parametrize("name", ["histories", "suffix", "log10"])
def test_a_damaged_record_is_refused(name):
    record = stored(model_of({("A", "B"): (-1.0, 0.0)}))
    record[name] = record[name][:-1]
    with pytest.raises(InputError, match="damaged"):
        unpack_language_model(ngrams.expanded(record))
