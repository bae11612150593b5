"""A synthetic corpus: connected digits and rhyming words, spoken by espeak-ng in noise."""

from pathlib import Path

import numpy as np
import torch
from tqdm.auto import tqdm

from fuzzyasr.data.corpora import espeak
from fuzzyasr.data.corpora.fsdd import DIGITS
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.data.io.audio import resample, write_wav
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.trn import read_trn, write_trn
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import build_folder

_RATE = 16000
_VOICES = {
    "train": "m1 m2 m3 m4 m5 f1 f2 f3 klatt klatt2 adam Annie linda john steph david",
    "dev": "m6 f4 klatt3 robert",
    "test": "m7 f5 klatt4 belinda",
}
_COMMANDS = {"CALL": "K AO L", "DIAL": "D AY AH L", "ENTER": "EH N T ER", "STOP": "S T AA P"}
_RHYMES = {
    "BEE": "B IY",
    "PEA": "P IY",
    "TEA": "T IY",
    "KEY": "K IY",
    "SEA": "S IY",
    "FEE": "F IY",
    "BAY": "B EY",
    "DAY": "D EY",
    "PAY": "P EY",
    "MAY": "M EY",
}
LEXICON: Lexicon = DIGITS | {
    word: [tuple(phones.split())] for word, phones in (_COMMANDS | _RHYMES).items()
}


def demo(root: Path, utterances_per_voice: int = 20, snr_db: float = 10.0) -> Corpus:
    """Synthesise the corpus under `root` on first use. No voice is in two splits."""
    require(
        utterances_per_voice >= 1,
        f"data.utterances_per_voice must be at least 1, not {utterances_per_voice}",
    )
    folder = root / f"{utterances_per_voice}-per-voice-{snr_db:g}dB"
    build_folder(folder, lambda scratch: _synthesise(scratch, utterances_per_voice, snr_db))
    splits = {
        split: [
            Utterance(name, folder / f"{name}.wav", words, name.rpartition("_")[0])
            for name, words in read_trn(folder / f"{split}.trn").items()
        ]
        for split in _VOICES
    }
    return Corpus("demo", splits, LEXICON, synthetic=True)


def _synthesise(folder: Path, utterances_per_voice: int, snr_db: float) -> None:
    espeak.restart()
    random = np.random.default_rng(0)
    for split, voices in _VOICES.items():
        transcripts = []
        for voice in tqdm(voices.split(), desc=f"synthesise {split}", leave=False, disable=None):
            for take in range(utterances_per_voice):
                name, words = f"{voice}_{take:02}", _sentence(random)
                write_wav(folder / f"{name}.wav", _say(words, voice, snr_db, random), _RATE)
                transcripts.append((name, words))
        write_trn(folder / f"{split}.trn", transcripts)


def _sentence(random: np.random.Generator) -> list[str]:
    opening = [random.choice(list(_COMMANDS))] if random.random() < 0.5 else []
    rest = random.choice([*DIGITS, *_RHYMES], size=random.integers(2, 7))
    return [str(word) for word in (*opening, *rest)]


def _say(words: list[str], voice: str, snr_db: float, random: np.random.Generator) -> np.ndarray:
    text = " ".join(word.lower() + ("," if random.random() < 0.1 else "") for word in words)
    pace, pitch = int(random.integers(130, 200)), int(random.integers(30, 70))
    speech, rate = espeak.speak(text, voice, pace, pitch)
    speech = resample(torch.from_numpy(speech), rate, _RATE).numpy()
    noise_level = speech.std() * 10 ** (-(snr_db + random.uniform(-5, 5)) / 20)
    padded = np.pad(speech, random.integers(_RATE // 10, _RATE // 3, size=2))
    noisy = padded + noise_level * random.standard_normal(len(padded))
    return noisy * random.uniform(0.2, 0.9) / np.abs(noisy).max()
