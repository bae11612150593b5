"""The parts of the comparison with Kaldi that need no Kaldi."""

import math
import sys
from itertools import product

import pytest

from benchmarks.kaldi_graphs import disambiguated, lexicon_fst, positioned_entries
from benchmarks.kaldi_steps import Shell, cpu_seconds, run_step
from fuzzyasr.utils.errors import InputError

# Homophones, a prefix, and a word that sounds like two others in a row.
LEXICON = {
    "A": [("AH",), ("EY",)],
    "EH": [("EY",)],
    "TO": [("T", "UW")],
    "TWO": [("T", "UW")],
    "TOOT": [("T", "UW", "T")],
    "TOA": [("T", "UW", "AH")],
}


def test_only_homophones_get_disambiguation_symbols():
    assert [" ".join(phones) for _, phones in disambiguated(positioned_entries(LEXICON))] == [
        "AH_S",
        "EY_S #1",
        "EY_S #2",
        "T_B UW_E #1",
        "T_B UW_E #2",
        "T_B UW_I T_E",
        "T_B UW_I AH_E",
    ]


def test_no_two_sentences_have_the_same_symbols():
    entries = disambiguated(positioned_entries(LEXICON))
    sentences = [words for length in range(4) for words in product(entries, repeat=length)]
    symbols = {tuple(phone for _, phones in words for phone in phones) for words in sentences}
    assert len(symbols) == len(sentences)


def test_the_lexicon_transducer_allows_silence_on_each_side_of_a_word():
    *arcs, (final,) = lexicon_fst([("TO", ("T", "UW"))])

    def paths(state, phones, words, cost):
        if state == final and words == ["TO"]:
            yield " ".join(phones), math.exp(-cost)
        for source, target, phone, word, *weight in arcs:
            if source == state and len(words) < 2:
                more = [[symbol] * (symbol != "<eps>") for symbol in (phone, word)]
                yield from paths(target, phones + more[0], words + more[1], cost + sum(weight))

    expected = dict.fromkeys(["T UW", "SIL T UW", "T UW SIL", "SIL T UW SIL"], 0.25)
    assert dict(paths(0, [], [], 0.0)) == pytest.approx(expected)


def test_a_step_is_timed_through_a_pipe_and_is_repeated_only_if_it_failed(tmp_path):
    shell = Shell(tmp_path / "step")
    with pytest.raises(InputError, match=r"commands\.log"):
        run_step(shell, lambda shell: shell("touch scrap; false | cat"))
    assert cpu_seconds(shell.folder) is None

    spin = "import time\nwhile time.process_time() < 0.2: pass"
    run_step(shell, lambda shell: shell(f"'{sys.executable}' - | cat", [spin.encode()]))
    run_step(shell, lambda shell: shell("false"))
    assert 0.19 <= cpu_seconds(shell.folder) < 1
    assert not (shell.folder / "scrap").exists()
