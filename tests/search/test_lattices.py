"""Lattices, against a list of all their paths and against other tools' readers."""

import math
import shutil
import subprocess
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import jiwer
import numpy as np
import pytest
import torch
from enumeration import LEXICON, TEXT, lm_cost

from fuzzyasr import InputError, Recognizer
from fuzzyasr.lm.estimation import witten_bell
from fuzzyasr.lm.recurrent import RecurrentLanguageModel
from fuzzyasr.search import CTC, Decoder, Pruning, Weights
from fuzzyasr.search.lattices import recurrent
from fuzzyasr.search.lattices.recurrent import Rescorer

BIGRAM, FOURGRAM = (witten_bell(TEXT, [*LEXICON, "<unk>"], order) for order in (2, 4))
LABELS, WEIGHTS = ["_", "|", "a", "b"], Weights(0.6, -2.0)


@pytest.fixture(params=["open", "lexicon"])
def lattice(request):
    decoder = Decoder.for_ctc(LABELS, BIGRAM)
    if request.param == "lexicon":
        decoder = Decoder(CTC(LABELS), LEXICON, BIGRAM)
    decoder, scores = decoder.using(weights=WEIGHTS, pruning=Pruning()), 1.5 * torch.randn(7, 4)
    made = decoder.lattice(scores, 3.5)
    assert made.best().cost == pytest.approx(decoder.decode([scores])[0].cost)
    return made


def paths(lattice, node=0):
    """Each as its arcs."""
    leaving = lattice.arcs[lattice.arcs["source"] == node]
    if not len(leaving):
        yield []
    for arc in leaving:
        yield from ([arc, *rest] for rest in paths(lattice, arc["target"]))


def listed(lattice):
    """Each path's words, its cost but for the language model, and the cost of that."""
    for arcs in paths(lattice):
        words = [lattice.vocabulary[arc["word"]] for arc in arcs if arc["word"] >= 0]
        rest = sum(arc["acoustic"] + arc["unknown"] - arc["bonus"] for arc in arcs) - 2.0 * len(
            words
        )
        yield words, rest, sum(arc["lm"] for arc in arcs)


def by_text(lattice, language=lambda _, own: own):
    best = {}
    for words, rest, own in listed(lattice):
        text = " ".join(words)
        best[text] = min(best.get(text, math.inf), rest + 0.6 * language(words, own))
    return best


def assert_ranks(lattice, texts):
    found = lattice.n_best(10_000)
    assert {path.text: path.cost for path in found} == pytest.approx(texts, abs=1e-4)
    assert all(a.cost <= b.cost + 1e-9 for a, b in pairwise(found))


def test_n_best_lists_and_the_oracle_equal_enumeration(lattice):
    texts = by_text(lattice)
    assert len(texts) > 4
    assert_ranks(lattice, texts)
    assert all(own == pytest.approx(lm_cost(BIGRAM, words)) for words, _, own in listed(lattice))
    for reference in ("a b", "bee ab a b a a", "x", max(texts, key=texts.get)):
        counts = (jiwer.process_words(reference.lower(), text.lower()) for text in texts)
        errors = min(c.substitutions + c.deletions + c.insertions for c in counts)
        assert lattice.oracle_errors(reference) == errors


def test_a_words_posterior_is_the_share_of_the_paths_that_have_it(lattice):
    weights = torch.tensor([-rest - 0.6 * own for _, rest, own in listed(lattice)]).softmax(0)
    times = lattice.frames * 0.02
    for word in lattice.n_best(2)[1].words:
        middle = (word.start + word.end) / 2 + 1e-6

        def covers(arc, middle=middle, text=word.text):
            same = arc["word"] >= 0 and lattice.vocabulary[arc["word"]] == text
            return same and times[arc["source"]] <= middle < times[arc["target"]]

        having = torch.tensor([any(map(covers, arcs)) for arcs in paths(lattice)])
        assert 0 < word.confidence == pytest.approx(weights[having].sum().item(), abs=1e-5)


def test_rescoring_gives_every_path_the_new_models_cost(lattice):
    texts = by_text(lattice, lambda words, own: 0.75 * lm_cost(FOURGRAM, words) + 0.25 * own)
    assert_ranks(lattice.rescored(FOURGRAM, 0.75), texts)

    def scorer(sentences):
        return [lm_cost(FOURGRAM, sentence.split()) for sentence in sentences]

    assert_ranks(lattice.rescored(scorer, 0.75, 10_000), texts)
    best_two = {path.text: texts[path.text] for path in lattice.n_best(2)}
    assert_ranks(lattice.rescored(scorer, 0.75, 2), best_two)
    with pytest.raises(InputError, match="one cost for each of the 3 sentences"):
        lattice.rescored(lambda _: [1.0], count=3)


def test_a_recurrent_model_rescores_as_it_scores_whole_sentences(lattice):
    model = RecurrentLanguageModel(["A", "B", "AB"], 4, 6).requires_grad_(False)
    model.vectors.normal_()

    def language(words, _):
        tokens = torch.tensor([0, *({"A": 2, "B": 3, "AB": 4}.get(w.upper(), 1) for w in words), 0])
        costs = model.costs(model(tokens[:-1, None])[0][:, 0], tokens[1:]).tolist()
        said = ["<s>", *(BIGRAM.find(word) or "<unk>" for word in words), "</s>"]
        own = [-math.log(10) * BIGRAM.log10((a,), b) for a, b in pairwise(said)]
        return sum(
            o if t == 1 else 0.7 * c + 0.3 * o
            for t, c, o in zip(tokens[1:], costs, own, strict=True)
        )

    texts, rescorer = by_text(lattice, language), Rescorer(model, 0.7, 1.0)
    # The best path's cost is exact. So is every path's, where no two share a node.
    best = rescorer(lattice).best()
    assert best.cost == pytest.approx(texts[best.text], abs=1e-4)
    apart = lattice.rescored(lambda sentences: [0] * len(sentences), 1e-12, 10_000)
    assert_ranks(rescorer(apart), texts)


def test_an_empty_lattice_has_no_path(tmp_path):
    decoder = Decoder(CTC(LABELS, separator="|"), {"A": [("a",)]})
    lattice = decoder.lattice(torch.tensor([[-math.inf, -math.inf, 0.0, -math.inf]]))
    assert (len(lattice), lattice.n_best(3), lattice.best().cost) == (0, [], math.inf)
    assert lattice.rescored(FOURGRAM).oracle_errors("a b") == 2
    lattice.write_slf(tmp_path / "empty.slf")
    assert "N=1 L=0" in (tmp_path / "empty.slf").read_text()


def test_slf_holds_the_same_paths(lattice, tmp_path):
    replace(lattice, vocabulary=[f"'{w}" for w in lattice.vocabulary]).write_slf(tmp_path / "x")
    rows = [
        dict(f.split("=") for f in x.split()) for x in (tmp_path / "x").read_text().splitlines()
    ]
    head, links = {k: v for row in rows[:4] for k, v in row.items()}, [r for r in rows if "J" in r]
    assert (int(head["N"]), int(head["L"])) == (sum("I" in row for row in rows), len(links))
    best = {head["start"]: (0.0, "")}
    for link in links:
        word = "" if link["W"] == "!NULL" else link["W"].removeprefix("\\'")
        score = float(link["a"]) + float(head["lmscale"]) * float(link["l"])
        score += best[link["S"]][0] + float(head["wdpenalty"]) * bool(word)
        path = score, f"{best[link['S']][1]} {word}".strip()
        best[link["E"]] = max(best.get(link["E"], path), path)
    assert best[head["end"]][0] == pytest.approx(-lattice.best().cost, abs=1e-3)
    assert by_text(lattice)[best[head["end"]][1]] == pytest.approx(lattice.best().cost, abs=1e-3)


def test_slf_has_one_word_into_each_node_and_keeps_a_word_spelt_as_none(lattice, tmp_path):
    names = ["!NULL", "!NULL_", *lattice.vocabulary[2:]]
    replace(lattice, vocabulary=names).write_slf(tmp_path / "x")
    lines = (tmp_path / "x").read_text().splitlines()
    links = [dict(field.split("=") for field in x.split()) for x in lines if x.startswith("J=")]
    assert len({(link["E"], link["W"]) for link in links}) == len({link["E"] for link in links})
    texts = {"0": {""}}
    for link in links:
        word = {"!NULL": "", "!NULL__": "!NULL"}.get(link["W"], link["W"])
        texts.setdefault(link["E"], set()).update(f"{x} {word}".strip() for x in texts[link["S"]])
    assert texts[links[-1]["E"]] == set(by_text(replace(lattice, vocabulary=names)))


@pytest.mark.skipif(not shutil.which("fstcompile"), reason="OpenFst is not installed")
def test_openfst_finds_the_same_best_path(lattice, tmp_path):
    lattice.write_fst(tmp_path / "x.txt", tmp_path / "x.syms")
    options = "--acceptor --isymbols=x.syms"
    line = f"fstcompile {options} x.txt | fstshortestpath | fsttopsort | fstprint {options}"
    printed = subprocess.check_output(line, shell=True, cwd=tmp_path, text=True)
    arcs = [row for row in map(str.split, printed.splitlines()) if len(row) > 2]
    cost = sum(float(arc[3]) for arc in arcs if arc[3:])
    assert cost == pytest.approx(lattice.best().cost, abs=1e-3)
    text = " ".join(arc[2] for arc in arcs if arc[2] != "<eps>")
    assert by_text(lattice)[text] == pytest.approx(cost, abs=1e-3)


def test_a_recognisers_lattice_has_its_transcript_however_long_the_audio():
    from fuzzyasr.data import read_audio

    released = Path(__file__).parents[1] / "released"
    recognizer = Recognizer.load(released / "format2/classifier.ckpt").using("product")
    speech, rate = read_audio(released / "speech.flac")
    long = torch.cat([speech, 1e-4 * torch.randn(rate)]).repeat(int(70 * rate / len(speech)))
    for audio in (speech, long):
        heard, lattice = recognizer.transcribe(audio, rate), recognizer.lattice(audio, rate)
        assert heard.words and lattice.best().text == heard.text
        assert lattice.best().words[-1].start == pytest.approx(heard.words[-1].start, abs=0.02)
    assert len(recognizer.lattice(torch.zeros(10), rate)) == 0


def test_lattices_are_rescored_together_as_each_is_alone(lattice, monkeypatch):
    rescorer = Rescorer(RecurrentLanguageModel(["A", "B", "AB"], 4, 6), 0.7, 1.0)
    empty = replace(lattice, arcs=lattice.arcs[:0])
    lattices = [lattice, empty, lattice.pruned(2.0), lattice.using(Weights(0.1, 3.0)), empty]
    alone = np.concatenate([rescorer(each).arcs["lm"] for each in lattices])
    for most in (10**5, len(lattice.frames) + 1):
        monkeypatch.setattr(recurrent, "_GROUP_NODES", most)
        together = np.concatenate([each.arcs["lm"] for each in rescorer.together(lattices)])
        np.testing.assert_allclose(together, alone, rtol=1e-5)
    assert rescorer.together([empty]) == [empty]
