"""Kaldi's MFCCs of a set of LibriSpeech utterances."""

import io
from collections.abc import Iterator, Sequence
from itertools import groupby

import soundfile

from benchmarks.kaldi_steps import Shell
from fuzzyasr.data.corpus import Utterance


def chapter(utterance: Utterance) -> str:
    """Kaldi's LibriSpeech recipes take each chapter as a speaker, for CMN and for fMLLR."""
    return utterance.id.rpartition("-")[0]


def compute_mfcc(shell: Shell, utterances: Sequence[Utterance]) -> None:
    """Writes mfcc.ark, after CMN, and the speakers' tables. Every archive is in this order."""
    utterances = sorted(utterances, key=lambda utterance: utterance.id)
    shell.write("utt2spk", ((u.id, chapter(u)) for u in utterances))
    speakers = groupby(utterances, chapter)
    shell.write("spk2utt", ((name, *(u.id for u in members)) for name, members in speakers))
    shell("compute-mfcc-feats --use-energy=false ark:- ark,scp:raw.ark,raw.scp", _waves(utterances))
    shell("compute-cmvn-stats --spk2utt=ark:spk2utt scp:raw.scp ark:means.ark")
    shell("apply-cmvn --utt2spk=ark:utt2spk ark:means.ark ark:raw.ark ark:mfcc.ark")
    shell("rm raw.ark raw.scp")


def _waves(utterances: Sequence[Utterance]) -> Iterator[bytes]:
    """An archive of WAV files, since Kaldi does not read FLAC."""
    for utterance in utterances:
        wave = io.BytesIO()
        soundfile.write(wave, *soundfile.read(utterance.path, dtype="int16"), format="WAV")
        yield f"{utterance.id} ".encode() + wave.getvalue()
