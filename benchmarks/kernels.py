"""Each Triton kernel against Numba on utterances of mini LibriSpeech, in Triton's interpreter."""

import argparse
import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import torch
from torch import Tensor

from benchmarks.em_pruned import e_step, flat_start
from fuzzyasr import Recognizer
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data import read_audio
from fuzzyasr.data.corpus import Utterance, respell
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.fuzzy import AczelAlsina
from fuzzyasr.fuzzy.memberships import FuzzyEntropy
from fuzzyasr.graph.denominator import Denominator
from fuzzyasr.graph.segments import TranscriptGraphs, in_context
from fuzzyasr.hmm.em import Rule
from fuzzyasr.losses.lattice_free.denominator import DenominatorSums
from fuzzyasr.losses.lattice_free.graphs import ChunkGraphs
from fuzzyasr.losses.lattice_free.segments import segment_sums
from fuzzyasr.losses.path_sums import Graphs, PathCosts, path_sums
from fuzzyasr.search.operators.segment_costs import chain_segment_costs
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.utils.batching import padded
from fuzzyasr.utils.files import default_cache
from fuzzyasr.utils.gpu.dispatch import Forms, interpreting

_BLOCK = 2048  # lanes; the interpreter takes as long for these as for a few
_G1 = AczelAlsina(1.1)


def jobs(recognizer: Recognizer) -> Iterator[str]:
    """Yields the name of each piece of work before it does it."""
    corpus = build_corpus(recognizer.data, default_cache())
    train = respell(corpus.split("train"), recognizer.lexicon)
    dev = respell(corpus.split("dev"), recognizer.lexicon)
    known = [u for u in dev if len(u.words) > 4 and set(u.words) <= recognizer.lexicon.keys()]
    short = sorted(known, key=lambda utterance: utterance.path.stat().st_size)[:2]
    front_end = recognizer.front_end
    features = [front_end.centred(front_end(*read_audio(u.path))) for u in short]
    views = recognizer.views(features)
    print(f"{' and '.join(u.id for u in short)}: {sum(map(len, features))} frames")

    yield from _hmm(recognizer, short, features)
    for g1 in (recognizer.system.g1, _G1):
        yield f"{len(recognizer.lexicon)} words, g1 = {g1}"
        replace(recognizer.decoder, g1=g1)(views.costs, views.lengths)
    yield from _losses(recognizer, train, short, *padded(views.costs.split(views.lengths.tolist())))


def _hmm(recognizer: Recognizer, short: list[Utterance], features: list[Tensor]) -> Iterator[str]:
    module = flat_start([f"data.root={recognizer.data['root']}", "max_utterances=30"])
    for em_pass in range(4):
        e_step(module, em_pass, 200.0)
        module.end_pass()
    module.hmm.beam, lexicon = None, recognizer.lexicon
    module.graph_of = TranscriptGraphs(lexicon, module.hmm.units)
    speech = module.speech(Batch(*padded(features), torch.zeros(0), [u.words for u in short], []))
    yield "monophones after four passes"
    for degree in (1.0, 2.5):
        module.hmm.statistics(speech, Rule(FuzzyEntropy(degree)))
    module.hmm.log_evidence(speech)
    module.hmm.align(speech)


def _losses(
    recognizer: Recognizer,
    train: list[Utterance],
    short: list[Utterance],
    costs: Tensor,
    lengths: Tensor,
) -> Iterator[str]:
    units, lexicon = recognizer.space.units, recognizer.lexicon
    spelt = [units.spell(lexicon[word][0]) for u in train for word in u.words if word in lexicon]
    graph = Denominator(units, units.in_sequence(np.concatenate([[0], *spelt])), 0.1).graph
    yield f"a phone graph of {len(graph.initial)} states and {len(graph.target)} arcs"
    chunks = costs[:, : min(50, int(lengths.min()))].clamp_max(30)
    DenominatorSums(graph)(chunks)
    segment_sums(chunks, ChunkGraphs.anywhere_in(graph, *chunks.shape[:2]), _G1, 1.0, 14.0)

    yield "the transcripts' graphs"
    spoken = (TranscriptGraphs(lexicon, units)(utterance.words) for utterance in short)
    graphs = Graphs.of([in_context(each, units)[0] for each in spoken], costs.device)
    used, unit = graphs.unit.unique(return_inverse=True)
    segment = chain_segment_costs(costs, torch.as_tensor(units.outputs)[used], _G1, 12)
    scalars = torch.ones(()), torch.zeros(len(used))
    given = PathCosts(segment.requires_grad_(), *scalars, graphs.lm_cost, graphs.final_cost)
    which = torch.arange(len(short))[:, None]
    path_sums(given, lengths, graphs._replace(unit=unit), which).sum().backward()


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark kernels", description=__doc__)
    parser.add_argument("ckpt", type=Path, help="a chain model of mini LibriSpeech")
    ckpt = parser.parse_args().ckpt
    if not interpreting():  # Triton reads this as it is imported, which torch may have done
        os.execve(
            sys.executable,
            [sys.executable, *sys.orig_argv[1:]],
            os.environ | {"TRITON_INTERPRET": "1"},
        )
    recognizer, rows = Recognizer.load(ckpt), []
    from fuzzyasr.utils.gpu.kernel_triton import Kernel

    def both(forms: Forms[Any], backend: str, device: Any, *arguments: Any, **_: Any) -> Any:
        expected = forms.expected(*arguments)
        gap = forms.difference(forms.triton(*arguments), expected)
        rows.append([forms.name, job, f"{gap:.0e}"])
        return forms.numba(*arguments)

    with mock.patch.object(Forms, "run", both), mock.patch.object(Kernel, "block", _BLOCK):
        for job in jobs(recognizer):  # noqa: B007
            pass
    print(markdown_table(["Program", "Input", "Largest difference"], rows))


if __name__ == "__main__":
    main()
