import math
import pickle

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from fuzzyasr import InputError
from fuzzyasr.data import Utterance
from fuzzyasr.fuzzy import AczelAlsina, Product
from fuzzyasr.fuzzy.evidence import dempster
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.metrics.calibration import Calibration
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.search import CTC, Decoder, Pruning, Weights
from fuzzyasr.search.confidence import Confidence, WordEvidence

WORDS, LABELS = ["AB", "BA", "ABC", "CAB", "C", "BC"], ["<pad>", "|", "A", "B", "C"]
MODEL = witten_bell([WORDS, WORDS[::2], ["<unk>"]], [*WORDS, "<unk>"], 2)
TWO_WORDS = WordEvidence(
    frame=np.arange(5),
    cost=np.array([0.02, 0.5, 2.0, 0.1, 4.0]),
    unit=np.array([0, 0, 1, 2, 2]),
    word=np.array([0, 0, 1]),
    posterior=np.array([0.9, 0.4]),
    lm_cost=np.array([3.0, 8.0]),
    unknown=np.array([0.0, 1.0]),
    first=np.array([True, False]),
)


@pytest.fixture
def confidence():
    model = Confidence().requires_grad_(False)
    for parameter in model.parameters():
        parameter.normal_(-1.0 * (parameter is model.trust))
    return model


def test_a_words_cost_is_g2_over_its_units_of_g1_over_their_frames(confidence):
    units = [confidence.g1(torch.tensor(costs).double()) for costs in ([0.02, 0.5], [2], [0.1, 4])]
    words = [confidence.g2(torch.stack(part)).item() for part in (units[:2], units[2:])]
    assert confidence.acoustic(TWO_WORDS).exp().tolist() == pytest.approx(words, abs=2e-4)


def test_the_sources_are_combined_by_dempsters_rule(confidence):
    right, wrong = frozenset("r"), frozenset("w")
    prior, trusts = (
        (2 * confidence.prior).sigmoid().item(),
        (confidence.trust + 4).sigmoid().tolist(),
    )
    for values, result in zip(confidence.values(TWO_WORDS), confidence(TWO_WORDS), strict=True):
        shares = (confidence.slope * values + confidence.offset).sigmoid().tolist()
        sources = (
            {right: trust * share, wrong: trust * (1 - share), right | wrong: 1 - trust}
            for share, trust in zip(shares, trusts, strict=True)
        )
        assert result == pytest.approx(dempster({right: prior, wrong: 1 - prior}, *sources)[right])


def test_an_utterances_confidences_do_not_depend_on_those_beside_it(confidence):
    joined = WordEvidence.joined([TWO_WORDS] * 3)
    assert confidence(joined) == pytest.approx(confidence(TWO_WORDS) * 3)


@given(st.lists(st.tuples(st.sampled_from([0.05, 0.3, 0.5, 0.95]), st.booleans()), max_size=30))
def test_the_measures_are_those_of_scikit_learn(words):
    scores, right = map(np.array, zip((0.7, True), (0.2, False), *words, strict=True))
    found = Calibration(scores, right).metrics()
    constant = metrics.log_loss(right, np.full(len(right), right.mean()))
    assert found["auc"] == pytest.approx(metrics.roc_auc_score(right, scores))
    assert found["nce"] == pytest.approx(1 - metrics.log_loss(right, scores) / constant)
    assert found["average_precision"] == pytest.approx(
        metrics.average_precision_score(~right, -scores)
    )


def test_rejection_takes_the_least_confident_words_first():
    calibration = Calibration(np.array([0.9, 0.1, 0.5, 0.7]), np.array([True, False, True, False]))
    rejected, wrong = calibration.rejection_curve()
    assert rejected.tolist() == [0, 25, 50, 75] and wrong == pytest.approx([50, 100 / 3, 50, 0])


def speech(count, seed):
    """Posteriors of random sentences, in noise that varies from one to the next."""
    random = np.random.default_rng(seed)
    texts = [" ".join(random.choice(WORDS, 4)) for _ in range(count)]
    paths = [
        [x for c in f"{text} ".replace(" ", "|") for x in (LABELS.index(c), 0)] for text in texts
    ]
    logits = [
        4 * np.eye(5)[p] + random.normal(0, random.uniform(0.5, 2), (len(p), 5)) for p in paths
    ]
    return [torch.tensor(x).float().log_softmax(1) for x in logits], texts


def decoder_of(kind):
    if kind == "open":
        return Decoder.for_ctc(LABELS, MODEL)
    layout = CTC(LABELS, separator="|")
    return Decoder(layout, layout.spell(WORDS), MODEL)


kinds = pytest.mark.parametrize("kind", ["open", "lexicon"])


@kinds
def test_the_evidence_has_the_posteriors_of_the_whole_lattice(kind):
    decoder = decoder_of(kind).using(weights=Weights(0.5, 0.0), pruning=Pruning(40.0, 500))
    differences = []
    for scores in speech(12, 0)[0]:
        (best,) = decoder.decode([scores])
        expected = [word.confidence for word in decoder.lattice(scores, 20.0).best().words]
        differences.extend(abs(best.evidence().posterior - expected))
    # The two take a word's middle a little differently, which matters where rivals end near it.
    assert np.quantile(differences, 0.8) < 0.01


def test_a_unit_is_a_label_with_its_blanks():
    path = [0, 2, 2, 0, 3, 1, 0, 4, 1]
    scores = (9 * torch.eye(5)[path] + torch.rand(9, 5)).log_softmax(1)
    evidence = decoder_of("open").decode([scores])[0].evidence()
    assert evidence.cost == pytest.approx(-scores[range(1, 9), path[1:]].numpy(), abs=1e-6)
    assert evidence.unit.tolist() == [0, 0, 0, 1, 2, 2, 3, 4]
    assert evidence.word.tolist() == [0, 0, 1, 1, 1]


@kinds
def test_calibrated_confidences_are_probabilities_on_other_speech(kind, tmp_path):
    plain = decoder_of(kind)
    with torch.inference_mode():  # as where the posteriors are made
        decoder, (scores, texts) = plain.calibrated(*speech(150, 1)), speech(150, 2)
    heard, before = ([h.words for h in d.decode(scores)] for d in (decoder, plain))
    rows = (
        Scored(Utterance("", None, text.split()), [w.text for w in words])
        for text, words in zip(texts, heard, strict=True)
    )
    right = np.array([correct for row in rows for correct in row.right])
    after, raw = (
        Calibration(np.array([w.confidence for ws in h for w in ws]), right)
        for h in (heard, before)
    )
    assert after.nce > max(raw.nce, 0) + 0.1
    assert after.confidence.mean() == pytest.approx(right.mean(), abs=0.04)
    assert [(w.text, w.start, w.end) for w in heard[0]] == [
        (w.text, w.start, w.end) for w in before[0]
    ]

    decoder.save(tmp_path / "d")
    for copy in (Decoder.load(tmp_path / "d"), pickle.loads(pickle.dumps(decoder))):
        assert copy.decode(scores[:1])[0].words == heard[0]
    same, other = (decoder.using(g1=g1).decode(scores[:1]) for g1 in (Product(), AczelAlsina(1.0)))
    assert same[0].words == heard[0]  # and the other, though it decodes alike, is uncalibrated
    assert [w.confidence for w in other[0].words] == pytest.approx(
        [w.confidence for w in before[0]]
    )
    silent = [scores[0][:0], (9 * torch.eye(5)[[0, 1, 0]])]
    assert [h.words for h in decoder.decode(silent)] == [(), ()]
    assert all(0 < w.confidence < 1 for h in decoder.n_best(scores[0], 3) for w in h.words)
    (stream := decoder.stream()).feed(scores[0])
    assert math.isnan(stream.finish().words[0].confidence)


def test_speech_with_no_errors_cannot_calibrate():
    with pytest.raises(InputError, match="gave 30 and 0; use more speech"):
        decoder_of("open").calibrated([9 * torch.eye(5)[[2, 3]]] * 30, ["ab."] * 30)
