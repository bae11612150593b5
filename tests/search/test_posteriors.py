import functools
import itertools
import math
import pickle
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import torch
from enumeration import LEXICON, TEXT, lm_cost
from helpers import with_triton
from hypothesis import given
from hypothesis import strategies as st
from operators import SOME

from fuzzyasr import InputError
from fuzzyasr.fuzzy import AczelAlsina, Product
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.search import CTC, Decoder, HMMStates, Pruning, Weights
from fuzzyasr.search.batches import Posteriors

OFF = Pruning(math.inf, 600, exact=True)
MODEL, WEIGHTS = witten_bell(TEXT, LEXICON, 2), Weights(0.4, -1.0)


def ctc_decoder(separator=None):
    layout = CTC(["a", "_", "b", "|"], blank=1, separator=separator)
    return Decoder(layout, LEXICON, MODEL).using(weights=WEIGHTS, pruning=replace(OFF, exact=False))


def scores(frames, spread=2.0):
    return (spread * torch.randn(frames, 4)).log_softmax(1)


def readings(labels, separator):
    """The ways to cut labels into words, each as (word or None, number of labels)."""
    ending = (separator,) if separator else ()
    spellings = [(w, phones + ending) for w, variants in LEXICON.items() for phones in variants]
    if not labels:
        yield []
    for word, spelling in spellings + [(None, ending)] * bool(separator):
        if labels[: len(spelling)] == spelling:
            yield from (
                [(word, len(spelling)), *rest]
                for rest in readings(labels[len(spelling) :], separator)
            )


@torch.no_grad()
def by_enumeration(log_probs, separator, g1, g2=None):
    """The least cost of each word sequence, over every label for every frame."""
    best, names = {}, "a_b|"
    phone = functools.cache(
        lambda cells: g1(-log_probs[tuple(zip(*cells, strict=True))].double()).item()
    )
    for row in itertools.product(range(4), repeat=len(log_probs)):
        runs = [list(run) for _, run in itertools.groupby(enumerate(row), lambda cell: cell[1])]
        for reading in readings(tuple(names[r[0][1]] for r in runs if r[0][1] != 1), separator):
            last, phones, seen = set(np.cumsum([size for _, size in reading])), [], 0
            for run in runs:  # a blank inside a word belongs to the label before it
                inside = run[0][1] == 1 and seen > 0 and seen not in last
                phones += [phones.pop() + run if inside else run]
                seen += run[0][1] != 1
            costs = [phone(tuple(cells)) for cells in phones]
            words = [word for word, _ in reading if word]
            cost = g2(torch.tensor(costs).double()).item() if g2 else sum(costs)
            cost += 0 if g2 else WEIGHTS.lm_weight * lm_cost(MODEL, words) - len(words)
            best[" ".join(words)] = min(best.get(" ".join(words), math.inf), cost)
    return best


@pytest.mark.parametrize("separator", [None, "|"])
@with_triton
def test_ctc_equals_enumeration(backend, device, separator):
    lengths = (5, 1) if backend == "triton" else (5, 1, 4, 5, 5)
    utterances, decoder = [scores(n) for n in lengths], ctc_decoder(separator)
    decoded = decoder.using(backend=backend).decode([part.to(device) for part in utterances])
    for posteriors, hypothesis in zip(utterances, decoded, strict=True):
        best = by_enumeration(posteriors, separator, Product())
        assert hypothesis.cost == pytest.approx(min(best.values()), abs=1e-4)
        listed = decoder.n_best(posteriors, 4)
        assert hypothesis.text == min(best, key=best.get) == listed[0].text
        assert all(entry.cost > best[entry.text] - 1e-4 for entry in listed)


@pytest.mark.parametrize("operator", SOME, ids=str)
def test_ctc_takes_every_operator_as_g1_and_as_g2(operator):
    posteriors = torch.tensor(
        [[3.0, 1, 0, 0], [2, 2, 1, 0], [0, 2.5, 2, 0], [1, 0, 3, 0]]
    ).log_softmax(1)
    exact = ctc_decoder().using(pruning=OFF)
    as_g1 = exact.using(g1=operator)
    as_g2 = exact.using(g1=AczelAlsina(1.5), g2=operator, weights=Weights(0.0))
    for decoder, operators in ((as_g1, [operator]), (as_g2, [AczelAlsina(1.5), operator])):
        expected = min(by_enumeration(posteriors, None, *operators).values())
        for backend in ("numba", "torch"):
            (hypothesis,) = decoder.using(backend=backend).decode([posteriors])
            assert hypothesis.cost == pytest.approx(expected, rel=1e-3, abs=1e-4)


def peaky(frames, seed=0):
    """Like a real CTC model's: most frames are a sure blank."""
    random = torch.Generator().manual_seed(seed)
    logits = 2 * torch.randn(frames, 4, generator=random)
    logits[:, 1] += 14 * (torch.rand(frames, generator=random) < 0.7)
    return logits.log_softmax(1)


@pytest.mark.parametrize("separator", [None, "|"])
@pytest.mark.parametrize("ahead", [1, 2])
def test_the_back_ends_prune_ctc_alike(separator, ahead):
    pruning = Pruning(
        9.0, 12, lm_look_ahead=True, word_beam=6.0, phone_beam=7.0, phone_frames=ahead
    )
    decoder, utterances = (
        ctc_decoder(separator).using(pruning=pruning),
        [peaky(n, n) for n in (90, 60, 75)],
    )
    compiled, batched = (decoder.using(backend=b).decode(utterances) for b in ("numba", "torch"))
    assert [entry.words for entry in compiled] == [entry.words for entry in batched]
    assert [entry.cost for entry in compiled] == pytest.approx([entry.cost for entry in batched])


@given(
    st.builds(
        Pruning,
        beam=st.floats(1, 30),
        max_active=st.integers(1, 400),
        lm_look_ahead=st.booleans(),
        word_beam=st.floats(1, 30),
        phone_beam=st.floats(1, 30),
    ),
    st.builds(Weights, st.floats(0.1, 2), st.floats(-5, 5)),
    st.sampled_from([None, "|"]),
    st.integers(0, 300),
)
def test_the_products_own_search_finds_what_the_general_one_does(
    pruning, weights, separator, frames
):
    lexicon = {
        "".join(phones): [phones] for n in (1, 2, 4) for phones in itertools.product("ab", repeat=n)
    }
    model = witten_bell(
        [list(lexicon), list(lexicon)[::-3], *([w] * n for n, w in enumerate(lexicon))], lexicon, 3
    )
    decoder = Decoder(CTC("a_b|", 1, separator), lexicon, model).using(
        weights=weights, pruning=pruning
    )
    (stream := decoder.stream()).feed(posteriors := peaky(frames, frames))
    hypothesis, expected = decoder.decode([posteriors])[0], stream.finish()
    assert (hypothesis.text, hypothesis.cost) == (expected.text, pytest.approx(expected.cost))


@given(st.lists(st.integers(0, 400), max_size=6), st.integers(1, 3))
def test_any_chunks_give_what_the_whole_does(cuts, ahead):
    decoder = ctc_decoder().using(pruning=Pruning(9.0, 30, phone_beam=8.0, phone_frames=ahead))
    posteriors, stream = peaky(400), decoder.stream()
    for chunk in posteriors.tensor_split(sorted(cuts)):
        stream.feed(chunk)
    (whole,), early = decoder.decode([posteriors]), stream.so_far().text
    assert whole.text.startswith(early[:-20]) and len(early) > 40
    assert (stream.finish().text, stream.finish().cost) == (whole.text, pytest.approx(whole.cost))


def test_a_long_stream_keeps_little_but_its_words():
    decoder, posteriors = ctc_decoder().using(pruning=Pruning(20.0, 50)), scores(1000)
    stream = decoder.stream()
    for _ in range(60):
        stream.feed(posteriors)
    hypothesis = stream.finish()
    # Some four word ends a frame were made.
    assert len(stream._search.search.workspace.ends) < 3 * 60_000 and len(hypothesis.words) > 10_000
    short = decoder.n_best(posteriors, 1)[0]  # for lists, nothing is forgotten
    assert hypothesis.text.startswith(short.text[:-30]) and hypothesis.text.endswith(
        short.text[30:]
    )


@pytest.mark.parametrize("g1", [Product(), AczelAlsina(1.5)], ids=str)
def test_several_threads_and_a_batch_give_what_one_utterance_at_a_time_does(g1):
    decoder, utterances = ctc_decoder().using(g1=g1), [peaky(7 * n % 40, n) for n in range(30)]
    expected = [(h.text, h.cost) for posteriors in utterances for h in decoder.decode([posteriors])]
    with mock.patch("torch.get_num_threads", return_value=3):
        assert [(h.text, h.cost) for h in decoder.decode(utterances)] == expected
        paths = decoder._engine(*Posteriors.of(decoder.layout, utterances).costs())
    assert [" ".join(path.words) for path in paths] == [text for text, _ in expected]


def test_times_and_confidences_are_those_of_a_words_letters():
    rows = torch.tensor(
        [[0.9, 0.1, 0, 0], [0, 1, 0, 0], [0.3, 0, 0.7, 0], [0, 1, 0, 0], [0, 0, 0, 1]]
    )
    (hypothesis,) = ctc_decoder("|").decode([torch.cat([rows[1:2], rows]).log()])
    assert [tuple(vars(word).values()) for word in hypothesis.words] == [
        ("AB", 0.02, 0.08, pytest.approx(0.8))
    ]


def test_logits_arrays_and_log_probabilities_give_one_result():
    posteriors, decoder = scores(30), ctc_decoder()
    forms = [
        posteriors,
        posteriors.numpy().astype(np.float64),
        posteriors + torch.randn(30, 1),
        posteriors - 3,
        posteriors.T.contiguous().T,
    ]
    hypotheses = decoder.decode(forms)
    assert [entry.cost for entry in hypotheses] == pytest.approx([hypotheses[0].cost] * 5, abs=1e-3)


def test_hmm_states_in_any_columns_with_a_prior(backend):
    layout = HMMStates({"a": [4, 0], "b": [2, 3]}, silence=1, log_prior=[-1, -1, -1.5, -1.5, -1])
    decoder = Decoder(layout, {"A": [("a",)], "B": [("b",)]}).using(backend=backend)
    frames = torch.tensor([[0, 0, 0.5, 0, 0.5], [0.55, 0, 0, 0.45, 0]]).log()
    for scale, word in ((0.0, "A"), (1.0, "B")):
        assert decoder.using(weights=Weights(1.0, 0.0, scale)).decode([frames])[0].text == word


def test_a_generator_learns_to_forgive_a_frame_that_is_an_outlier():
    layout = CTC(["_", "a", "b"])
    decoder = Decoder(layout, {"A": [("a",)], "B": [("b",)]}, witten_bell([["A"], ["B"]] * 9, "AB"))
    decoder = decoder.using(weights=Weights(1.0, 30.0), pruning=Pruning(200.0))
    utterances, transcripts = [], ["A", "B"] * 24
    for place in range(len(transcripts)):
        logits = 0.2 * torch.randn(8, 3) + torch.tensor([-30.0, 0, 0])
        logits[:, 1 + place % 2] += 1.2
        logits[4, 1 + place % 2] -= 6 + 10 * torch.rand(())
        utterances.append(logits)
    g1 = decoder.fit_generator(utterances, transcripts, slopes=3, epochs=6)
    right = [
        sum(h.text == word for h, word in zip(variant.decode(utterances), transcripts, strict=True))
        for variant in (decoder, decoder.using(g1=g1))
    ]
    assert right[0] < 30 and right[1] > 40


def with_nan():
    posteriors = scores(9)
    posteriors[7, 2] = math.nan
    return posteriors


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda: ctc_decoder().decode([scores(3), with_nan()]), "utterance 1: NaN .* at frame 7"),
        (lambda: ctc_decoder().stream().feed(with_nan()), "chunk 0: NaN"),
        (lambda: ctc_decoder().decode([torch.zeros(9, 5)]), r"\(frames, 4\), not \(9, 5\)"),
        (lambda: Decoder(CTC("_a"), LEXICON), r"phones that the model lacks: b \(in A\)"),
        (
            lambda: ctc_decoder().decode([scores(9).index_fill(0, torch.tensor(1), -math.inf)]),
            "frame 1",
        ),
        (lambda: Decoder(CTC("_a|", 0, "|"), {"X": [("|",)]}), "no phones for X"),
        (lambda: CTC("_aa"), "a more than once"),
        (lambda: CTC("_a", separator="|"), "not a label"),
        (lambda: HMMStates({"a": [1], "b": [2, 3]}, 0), "same number of states, not 1, 2"),
        (lambda: HMMStates({"a": [1, 3]}, 0, width=3), "columns must be from 0 to 2"),
        (lambda: ctc_decoder().fit_generator([scores(5)], ["a zed"]), "lacks: zed"),
    ],
)
def test_bad_input_is_named(act, message):
    with pytest.raises(InputError, match=message):
        act()


def test_a_decoder_with_a_lexicon_can_be_tuned_saved_and_pickled(tmp_path):
    decoder = ctc_decoder().using(g1=AczelAlsina(1.2), pruning=Pruning(12.0, 30))
    batch = [scores(12) for _ in range(20)]
    wanted = [best.text for best in decoder.using(weights=Weights(0.5, 1.5)).decode(batch)]
    tuned = decoder.tuned(batch, wanted)
    tuned.save(tmp_path / "decoder.pt")
    copies = (
        decoder,
        tuned,
        Decoder.load(tmp_path / "decoder.pt"),
        pickle.loads(pickle.dumps(tuned)),
    )
    before, *after = ([best.text for best in copy.decode(batch)] for copy in copies)
    assert after[0] == after[1] == after[2]
    assert sum(map(str.__eq__, after[0], wanted)) >= 17 > sum(map(str.__eq__, before, wanted))
    with pytest.raises(InputError, match="hotwords needs a decoder from Decoder"):
        decoder.using(hotwords=["A"])
