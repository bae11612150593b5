"""The E set, cut from AN4 at the word boundaries that phone HMMs find."""

import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm.auto import tqdm

from fuzzyasr.data.corpora.an4 import an4
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.data.io.audio import read_audio, write_wav
from fuzzyasr.data.io.trn import read_trn, write_trn
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.base import FRAME_SECONDS
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.graph.segments import UnitGraph
from fuzzyasr.graph.tree import PAUSE
from fuzzyasr.hmm.phones import Alignment
from fuzzyasr.training.settings.hmm import HMMSettings
from fuzzyasr.utils import processes
from fuzzyasr.utils.files import build_folder

LETTERS = "BCDEGPTVZ"


def an4_eset(root: Path, cache: Path, url: str | None = None) -> Corpus:
    """AN4's splits are kept, so test speakers are unseen. The cuts are made once, in the cache."""
    whole = an4(root, url)
    transcripts = repr([(u.id, u.words) for split in whole.splits.values() for u in split])
    folder = cache / "corpora" / f"an4_eset-{zlib.crc32(transcripts.encode()):08x}"
    with processes.alone():  # whichever comes first cuts it
        build_folder(folder, lambda scratch: _cut(whole, cache, scratch))
    splits = {}
    for name, split in whole.splits.items():
        speakers = {utterance.id: utterance.speaker for utterance in split}
        splits[name] = [
            Utterance(cut, folder / f"{cut}.wav", words, speakers[cut.rpartition("_")[0]])
            for cut, words in read_trn(folder / f"{name}.trn").items()
        ]
    return Corpus("an4_eset", splits, {letter: whole.lexicon[letter] for letter in LETTERS})


def _cut(corpus: Corpus, cache: Path, folder: Path) -> None:
    # Imported here, since reading a corpus must not wait for Lightning.
    from fuzzyasr.training.datamodule import BatchConfig, SpeechData
    from fuzzyasr.training.modules.hmm import FuzzyHMMModule

    settings = HMMSettings()
    data = SpeechData(corpus, FeatureCache(cache, LogMel()), settings.states)
    data.batch_config = BatchConfig(settings.batch_frames)
    module = FuzzyHMMModule(settings, data, "auto")
    for em_pass in tqdm(range(settings.passes), "align AN4", disable=None):
        module.begin_pass(em_pass)
        for batch in data.batches("train"):
            module.training_step(batch)
        module.end_pass()

    for name, split in data.splits.items():
        cuts = []
        for batch, speech in module.all_of(name):
            paths = module.hmm.align(speech)
            for index, graph, path in zip(batch.indices, speech.graphs, paths, strict=True):
                utterance = split.utterances[index]
                waveform, rate = read_audio(utterance.path)
                for place, frames in enumerate(word_frames(graph, path)):
                    if (word := utterance.words[place]) in tuple(LETTERS):
                        start, end = (round(frame * FRAME_SECONDS * rate) for frame in frames)
                        cuts.append((f"{utterance.id}_{place:02}", [word]))
                        write_wav(folder / f"{cuts[-1][0]}.wav", waveform[start:end], rate)
        write_trn(folder / f"{name}.trn", sorted(cuts))


def word_frames(graph: UnitGraph, path: Alignment) -> Iterator[tuple[int, int]]:
    """Each word's first frame, and the one after its last."""
    word = graph.word[path.arc]
    ends = np.flatnonzero((word >= 0) & (np.diff(path.arc, append=-1) != 0)) + 1
    for before, end in zip([0, *ends], ends, strict=False):
        yield int(before + (word[before:end] != PAUSE).argmax()), int(end)
