"""The Montreal Forced Aligner as a peer: trains it, and aligns with it, through its command."""

import json
import os
import resource
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.align_rows import Alignments, Spoken
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.times import read_times


def lay_out(speech: Iterable[Spoken], lexicon: Lexicon, folder: Path) -> tuple[Path, Path]:
    """Write a corpus and a dictionary in MFA's form, which has a folder for each speaker."""
    corpus, dictionary = folder / "corpus", folder / "dictionary.txt"
    shutil.rmtree(corpus, ignore_errors=True)
    for name, speaker, audio, words in speech:
        (corpus / speaker).mkdir(parents=True, exist_ok=True)
        (corpus / speaker / f"{name}{audio.suffix}").symlink_to(audio.resolve())
        (corpus / speaker / f"{name}.lab").write_text(" ".join(words).lower() + "\n", "utf-8")
    entries = (f"{word.lower()}\t{' '.join(way)}\n" for word in lexicon for way in lexicon[word])
    dictionary.write_text("".join(entries), "utf-8")
    return corpus, dictionary


def aligned_in(folder: Path, speech: Iterable[Spoken]) -> Alignments:
    files = {spoken.key: folder / "aligned" / f"{spoken.key}.TextGrid" for spoken in speech}
    return {key: read_times(file) for key, file in files.items() if file.exists()}


def cpu_seconds(command: Sequence[str | Path], log: Path, **variables: str) -> float:
    """Run a command on one thread, and return what it and its children used."""
    threads = ("OMP", "OPENBLAS", "MKL", "NUMBA")
    environment = os.environ | {f"{name}_NUM_THREADS": "1" for name in threads} | variables
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with log.open("w") as file:
        subprocess.run(command, env=environment, stdout=file, stderr=file, check=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


class MFA:
    """`program` is the `mfa` of a conda environment."""

    def __init__(self, program: Path) -> None:
        self.program = program

    def train(self, speech: Iterable[Spoken], lexicon: Lexicon, folder: Path) -> float:
        """Leaves `model.zip` and `aligned/` in the folder, or keeps them. Returns CPU seconds."""
        if not (record := folder / "training.json").exists():
            corpus, dictionary = lay_out(speech, lexicon, folder)
            aligned = "--output_directory", folder / "aligned"
            seconds = self._run(folder, "train", corpus, dictionary, folder / "model.zip", *aligned)
            record.write_text(json.dumps({"cpu_seconds": seconds}))
        return float(json.loads(record.read_text())["cpu_seconds"])

    def align(
        self,
        speech: Sequence[Spoken],
        lexicon: Lexicon,
        trained: Path,
        folder: Path,
        adapt: bool = False,
    ) -> Alignments:
        """With the model in the folder `trained`, and the probabilities that it learnt for words.

        Where its beam loses the path, it tries a far wider one. In MFA 3.3.9, `mfa align` makes no
        second pass for each speaker and ignores `--fine_tune`. With `adapt`, `mfa adapt` first fits
        the model to this speech.
        """
        corpus, dictionary = lay_out(speech, lexicon, folder)
        learnt = (trained / "dictionary.dict").read_text("utf-8").splitlines(keepends=True)
        known = {line.split()[0] for line in learnt}
        entries = dictionary.read_text("utf-8").splitlines(keepends=True)
        others = [line for line in entries if line.split()[0] not in known]
        dictionary.write_text("".join(learnt + others), "utf-8")
        shutil.rmtree(folder / "aligned", ignore_errors=True)
        model, beam = trained / "model.zip", ("--retry_beam", "400")
        if adapt:
            self._run(folder, "adapt", corpus, dictionary, model, folder / "adapted.zip", *beam)
            model = folder / "adapted.zip"
        self._run(folder, "align", corpus, dictionary, model, folder / "aligned", *beam)
        return aligned_in(folder, speech)

    def _run(self, folder: Path, *arguments: str | Path) -> float:
        options = ["--clean", "--num_jobs", "1", "--temporary_directory", str(folder / "scratch")]
        return cpu_seconds(
            [self.program, *arguments, *options],
            folder / "mfa.log",
            PATH=f"{self.program.parent}{os.pathsep}{os.environ['PATH']}",
            MFA_ROOT_DIR=str(folder / "root"),
        )
