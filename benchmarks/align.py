"""Boundary errors and speed on TIMIT, beside PocketSphinx, wav2vec2 and MFA.

Every aligner gets the words of each sentence's `.wrd` file, without their times.
"""

import argparse
import subprocess
import sys
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import cycle
from pathlib import Path

import soundfile
import torch

from benchmarks.align_mfa import MFA
from benchmarks.align_parts import held_out_rows, part_rows
from benchmarks.align_peers import PocketSphinx, Wav2Vec2
from benchmarks.align_rows import Alignments, Result, Row, Spoken, aligning_with, print_errors, run
from fuzzyasr import Recognizer
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.data.corpora.forms.paths import files_below
from fuzzyasr.data.io.audio import read_audio
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.text import read_lines
from fuzzyasr.data.io.times import read_times
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.features.noise import Noise
from fuzzyasr.lexicon import cmudict_lexicon, complete_lexicon
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.files import default_cache, file_digest

_SNR_DB = 10.0
_FIRST_SENTENCE = """
import sys, time
from fuzzyasr import Recognizer
cpu, wall = time.process_time(), time.perf_counter()
Recognizer.load(sys.argv[1]).align(sys.argv[2], sys.argv[3])
print(time.process_time() - cpu, time.perf_counter() - wall, cpu)
"""


def our_rows(options: argparse.Namespace) -> list[Row]:
    """The other rows are tested against the first, which has seen none of a speaker's labels."""
    recognizer = Recognizer.load(options.model)
    as_it_is = Row(options.model, aligning_with(recognizer), warm_up=True)
    parts = part_rows(recognizer) if options.parts else []
    return [*held_out_rows(recognizer, options.model, options.timit), as_it_is, *parts]


def peer_rows(options: argparse.Namespace, speech: Sequence[Spoken]) -> list[Row]:
    lexicon = _lexicon(speech)
    rows = [
        Row("PocketSphinx", PocketSphinx(lexicon), warm_up=True),
        Row("wav2vec2", Wav2Vec2(), warm_up=True, version=Wav2Vec2.name),
    ]
    if not options.mfa:
        return rows
    mfa, trained = MFA(options.mfa), options.work / "mfa-english"
    if not (trained / "training.json").exists():
        require(bool(options.librispeech), f"{trained}: has no model yet; give --librispeech DIR")
        training = _librispeech(options.librispeech)
        mfa.train(training, _lexicon(training), trained)
    print(f"MFA's training took {mfa.train([], {}, trained):.0f} CPU seconds.\n")
    version, folder = file_digest(trained / "model.zip"), options.work / "mfa-timit"
    align = partial(mfa.align, lexicon=lexicon, trained=trained, folder=folder)
    return [
        *rows,
        Row("MFA", align, version=version),
        Row("MFA, adapted", partial(align, adapt=True), version=version),
    ]


def _lexicon(speech: Sequence[Spoken]) -> Lexicon:
    words = [word for spoken in speech for word in spoken.words]
    return complete_lexicon(cmudict_lexicon(), words).lexicon


def _librispeech(root: Path) -> list[Spoken]:
    return [
        Spoken(name, name.partition("-")[0], file.with_name(f"{name}.flac"), words)
        for file in sorted(root.rglob("*.trans.txt"))
        for name, *words in (line.split() for _, line in read_lines(file))
    ]


def read_timit(root: Path) -> tuple[list[Spoken], Alignments]:
    speech, reference = [], {}
    for file in (file for file in files_below(root) if file.suffix.lower() == ".phn"):
        times, speaker = read_times(file), file.parent.name
        audio = file.with_suffix(".WAV" if file.suffix.isupper() else ".wav")
        words = [word.label for word in times.words]
        speech.append(Spoken(f"{speaker}-{file.stem}", speaker, audio, words))
        reference[speech[-1].key] = times
    require(bool(speech), f"{root}: has no .phn files")
    return speech, reference


def in_noise(speech: Sequence[Spoken], noises: Path, folder: Path) -> list[Spoken]:
    """The recordings of noise take turns, and a sentence's name seeds the place in them."""
    files = [file for file in files_below(noises) if file.suffix in (".ogg", ".wav", ".flac")]
    require(bool(files), f"{noises}: has no .ogg, .wav or .flac files")
    folder.mkdir(parents=True, exist_ok=True)
    noisy = []
    for spoken, noise in zip(speech, cycle(Noise(_SNR_DB, file) for file in files)):
        waveform, rate = read_audio(spoken.audio)
        mixed = noise.added_to(waveform, rate, spoken.name)
        noisy.append(spoken._replace(audio=folder / f"{spoken.name}.wav"))
        soundfile.write(noisy[-1].audio, mixed / mixed.abs().max().clip(min=1), rate, "PCM_16")
    return noisy


def print_speeds(results: Mapping[str, Result], speech: Sequence[Spoken]) -> None:
    seconds = sum(soundfile.info(spoken.audio).duration for spoken in speech)
    ours = next(iter(results.values())).cpu_seconds
    rows = [
        [
            name + " (kept from an earlier run)" * result.was_kept,
            f"{result.cpu_seconds:.2f}",
            f"{seconds / result.cpu_seconds:.0f}",
            f"{result.cpu_seconds / ours:.2f}",
        ]
        for name, result in results.items()
    ]
    print(f"## Speed\n\n{seconds:.0f} s of audio, on one thread. MFA's is its whole command.\n")
    print(markdown_table(["Aligner", "CPU s", "Times real time", "Time over the first's"], rows))


def print_start_up(model: str, spoken: Spoken) -> None:
    command = [sys.executable, "-c", _FIRST_SENTENCE, model]
    command += [str(spoken.audio), " ".join(spoken.words)]
    runs = (subprocess.check_output(command, text=True).split()[-3:] for _ in range(3))
    cpu, wall, importing = (min(map(float, column)) for column in zip(*runs, strict=True))
    print(
        f"A fresh process loads {model} and aligns a sentence in {cpu:.2f} CPU s ({wall:.2f} s), "
        f"after {importing:.2f} CPU s for `from fuzzyasr import Recognizer`. Best of three."
    )


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark align", description=__doc__)
    parser.add_argument("timit", type=Path, help="has a folder for each speaker, at any depth")
    parser.add_argument("--model", default="english", help="default: %(default)s")
    parser.add_argument("--noise", type=Path, metavar="DIR", help="recordings to add at 10 dB")
    parser.add_argument("--mfa", type=Path, metavar="PROGRAM", help="a conda environment's mfa")
    parser.add_argument(
        "--librispeech", type=Path, metavar="DIR", help="train-clean-5, on which MFA trains once"
    )
    parser.add_argument(
        "--work",
        type=Path,
        metavar="DIR",
        default=default_cache() / "benchmarks",
        help="keeps MFA's model and the slow peers' alignments",
    )
    parser.add_argument("--parts", action="store_true", help="add a row for each of our parts")
    parser.add_argument("--fresh", action="store_true", help="align again what was kept")
    parser.add_argument("--classes", action="store_true", help="add the tables by phone class")
    options = parser.parse_args()
    torch.set_num_threads(1)
    with plain_errors():
        speech, reference = read_timit(options.timit)
        rows = our_rows(options) + peer_rows(options, speech)

        def measure(title: str, heard: Sequence[Spoken]) -> dict[str, Result]:
            kept = options.work / "alignments"
            results = {row.name: run(row, heard, kept, options.fresh) for row in rows}
            alignments = {name: result.alignments for name, result in results.items()}
            print_errors(title, reference, alignments, options.classes)
            return results

        clean = measure("Clean", speech)
        if options.noise:
            noisy = in_noise(speech, options.noise, options.work / "timit-in-noise")
            measure(f"In noise at {_SNR_DB:g} dB", noisy)
        print_speeds(
            {row.name: clean[row.name] for row in rows if row.warm_up or row.version}, speech
        )
        print_start_up(options.model, speech[0])


if __name__ == "__main__":
    main()
