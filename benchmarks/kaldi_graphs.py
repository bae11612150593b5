"""Kaldi's view of a lexicon and a language model: phone sets, topology, L, G and HCLG.

Mohri, Pereira and Riley (2008) explain the transducers.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from benchmarks.kaldi_steps import Shell
from fuzzyasr.data.io.lexicon import Lexicon, Pronunciation, read_lexicon
from fuzzyasr.lm import read_arpa, write_arpa
from fuzzyasr.lm.ngram import END, START, NGramModel

EPSILON, BACKOFF, SILENCE = "<eps>", "#0", "SIL"
SILENCE_ID = 1
POSITIONS = "BEIS"  # a word's beginning, end, inside, and a word of a single phone
SILENCE_PROBABILITY = 0.5
SELF_LOOP_SCALE = 0.1

# Each emitting state's successors. The first has the probability 0.75 where there are two.
SPEECH_TOPOLOGY = [(0, 1), (1, 2), (2, 3)]
SILENCE_TOPOLOGY = [(0, 1, 2, 3), *[(1, 2, 3, 4)] * 3, (4, 5)]

Entry = tuple[str, Pronunciation]


def with_positions(phones: Pronunciation) -> Pronunciation:
    marks = "S" if len(phones) == 1 else "B" + "I" * (len(phones) - 2) + "E"
    return tuple(f"{phone}_{mark}" for phone, mark in zip(phones, marks, strict=True))


def positioned_entries(lexicon: Lexicon) -> list[Entry]:
    return [(word, with_positions(phones)) for word, ways in lexicon.items() for phones in ways]


def disambiguated(entries: Sequence[Entry]) -> list[Entry]:
    """Homophones end in #1, #2 and so on. With positions, no word is the prefix of another."""
    totals, seen = Counter(phones for _, phones in entries), Counter[Pronunciation]()
    marked = []
    for word, phones in entries:
        seen[phones] += 1
        marked.append((word, (*phones, f"#{seen[phones]}") if totals[phones] > 1 else phones))
    return marked


def lexicon_fst(entries: Sequence[Entry], silence_mark: str | None = None) -> Iterator[tuple]:
    """L as the lines of OpenFst's text form, with optional silence before and after each word.

    With a `silence_mark` it is the L of a decoding graph, which also lets G's back-off through.
    """
    start, between_words, before_silence, states = 0, 1, 2, 3
    endings = {
        between_words: -math.log(1 - SILENCE_PROBABILITY),
        before_silence: -math.log(SILENCE_PROBABILITY),
    }
    for target, cost in endings.items():
        yield start, target, EPSILON, EPSILON, cost
    if silence_mark:
        yield before_silence, states, SILENCE, EPSILON
        yield states, between_words, silence_mark, EPSILON
        yield between_words, between_words, BACKOFF, BACKOFF
        states += 1
    else:
        yield before_silence, between_words, SILENCE, EPSILON
    for word, phones in entries:
        state, output = between_words, word
        for phone in phones[:-1]:
            yield state, states, phone, output
            state, states, output = states, states + 1, EPSILON
        for target, cost in endings.items():
            yield state, target, phones[-1], output, cost
    yield (between_words,)


def topology(phone_ids: Sequence[int], successors: Sequence[Sequence[int]]) -> Iterator[tuple]:
    yield "<TopologyEntry> <ForPhones>", *phone_ids, "</ForPhones>"
    for state, targets in enumerate(successors):
        probabilities = [0.75, 0.25] if len(targets) == 2 else [1 / len(targets)] * len(targets)
        arcs = (f"<Transition> {t} {p}" for t, p in zip(targets, probabilities, strict=True))
        yield "<State>", state, "<PdfClass>", state, *arcs, "</State>"
    yield "<State>", len(successors), "</State> </TopologyEntry>"


def prepare_lang(shell: Shell) -> None:
    """The symbol tables, what the trees are built from, and both forms of L."""
    lexicon = read_lexicon(shell.folder / "../vocabulary/lexicon.txt")
    entries = positioned_entries(lexicon)
    most_homophones = max(Counter(phones for _, phones in entries).values())
    marks = [f"#{number}" for number in range(most_homophones + 2)]
    bases = sorted({phone for ways in lexicon.values() for phones in ways for phone in phones})
    phones = [EPSILON, SILENCE, *(f"{base}_{mark}" for base in bases for mark in POSITIONS), *marks]
    ids = {phone: number for number, phone in enumerate(phones)}
    words = dict.fromkeys([EPSILON, *_full_model(shell).words, *lexicon, BACKOFF])
    shell.write("phones.txt", ids.items())
    shell.write("words.txt", ((word, number) for number, word in enumerate(words)))
    shell.write("disambig.int", ([ids[mark]] for mark in marks))

    # A phone's four forms share a tree, which can ask for the position.
    by_phone = [[ids[f"{base}_{mark}"] for mark in POSITIONS] for base in bases]
    sets = [[SILENCE_ID], *by_phone]
    shell.write("sets.int", sets)
    shell.write("roots.int", (["shared split", *members] for members in sets))
    shell.write("extra_questions.int", [[SILENCE_ID], *zip(*by_phone, strict=True)])
    speech = topology([phone for members in by_phone for phone in members], SPEECH_TOPOLOGY)
    silence = topology([SILENCE_ID], SILENCE_TOPOLOGY)
    shell.write("topo", [["<Topology>"], *speech, *silence, ["</Topology>"]])

    shell.write("L.txt", lexicon_fst(entries))
    shell.write("L_disambig.txt", lexicon_fst(disambiguated(entries), marks[-1]))
    for name in ("L", "L_disambig"):
        shell(
            f"fstcompile --isymbols=phones.txt --osymbols=words.txt {name}.txt"
            f" | fstarcsort --sort_type=olabel > {name}.fst"
        )


def build_graph(shell: Shell) -> None:
    """HCLG of the first-pass model, and both language models in the forms that rescoring takes."""
    model, tree = "../tri3b/final.mdl", "../tri3b/tree"
    shell(
        f"arpa2fst --disambig-symbol='{BACKOFF}' --read-symbol-table=../lang/words.txt"
        " ../first_pass_lm/lm.arpa G.fst"
    )
    shell(
        "fsttablecompose ../lang/L_disambig.fst G.fst | fstdeterminizestar --use-log=true"
        " | fstminimizeencoded | fstpushspecial"
        " | fstcomposecontext --read-disambig-syms=../lang/disambig.int contexts"
        " | fstarcsort --sort_type=ilabel > CLG.fst"
    )
    shell(
        f"make-h-transducer --disambig-syms-out=disambig.int --transition-scale=1 contexts {tree}"
        f" {model} > H.fst"
    )
    shell(
        "fsttablecompose H.fst CLG.fst | fstdeterminizestar --use-log=true"
        " | fstrmsymbols disambig.int | fstrmepslocal | fstminimizeencoded"
        f" | add-self-loops --self-loop-scale={SELF_LOOP_SCALE} --reorder=true {model}"
        " | fstconvert --fst_type=const > HCLG.fst"
    )
    shell("fstproject --project_type=output G.fst | fstarcsort --sort_type=ilabel > G_words.fst")
    ids, full = dict(shell.read("../lang/words.txt")), _full_model(shell)
    write_arpa(replace(full, words=[ids[word] for word in full.words]), shell.folder / "ids.arpa")
    shell(f"arpa-to-const-arpa --bos-symbol={ids[START]} --eos-symbol={ids[END]} ids.arpa G.carpa")
    shell("rm CLG.fst G.fst ids.arpa")


def _full_model(shell: Shell) -> NGramModel:
    folder = shell.folder.with_name("vocabulary")
    return read_arpa(folder / "lm.arpa", folder / "cache")
