"""The steps of the check, from the most telling to the least."""

import importlib.util
import json
import os
import re
import shutil
import threading
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.gpu_check.commands import ROOT, Commands, Done
from benchmarks.gpu_check.report import Report
from benchmarks.gpu_check.training import PRETRAINED, STAGES, Training

_FEW, _MANY = 12, 100  # training utterances, to try the stages and to time them
_ONE_AT_A_TIME = threading.Lock()
_CORES_A_PROCESS = 2
_SMALL_NETWORK = "encoder.filters=8 encoder.channels=32 encoder.layers=2 model.batch_frames=400"


class Side(NamedTuple):
    name: str
    trainer: str
    device: str


HOST = Side("CPU", "trainer=cpu", "cpu")


@dataclass(frozen=True)
class Check:
    STEPS = ("trial", "kernels", "speed", "stages", "transcribe")

    commands: Commands
    report: Report
    work: Path
    on_gpu: bool
    full_size: bool

    def run(self, steps: Sequence[str], data: Sequence[str], brought: Sequence[str]) -> None:
        self.report.add("# GPU check" if self.on_gpu else "# GPU check: a rehearsal")
        if not self.on_gpu:
            self.report.add(
                "**There is no GPU, so this says nothing about one.** Every step runs on the CPU"
                f"{'' if self.full_size else ', at a tiny size'}, in both columns of each table."
            )
        self._attempt("machine", partial(self._machine, brought))
        self._attempt("speech", partial(self._speech, data))
        for name in self.STEPS:
            if name in steps:
                self.report.add(f"## {name.capitalize()}")
                self._attempt(name, getattr(self, name))

    def trial(self) -> None:
        """Untimed, and side by side. It leaves the kernels compiled for the timed steps."""
        runs = {run: partial(self._try_stages, run) for run in self._runs}
        jobs = {"kernels": self._compile_kernels, "tests": self._tests, **runs}
        with ThreadPoolExecutor(max(1, (os.cpu_count() or 1) // _CORES_A_PROCESS)) as pool:
            list(pool.map(self._attempt, jobs, jobs.values()))

    def kernels(self) -> None:
        done = self.commands.run("fuzzyasr", "kernels")
        if self.report.passed("kernels", done):
            self.report.add(done.output.partition("\n\n")[2])

    def speed(self) -> None:
        size = ["data.repeats=8"]
        if not self.full_size:
            size = [f"data.utterances={_FEW}", *_SMALL_NETWORK.split()]
        host, gpu = sides = self._sides
        figures = {side: dict[str, float]() for side in sides}
        for side in (gpu, host):
            trained = self._training.train("speed", f"speed/{side.name}", side.trainer, *size)
            self.report.passed(f"speed of training, {side.name}", trained)
            figures[side] |= _figures(trained)
        for side in (gpu, host):
            words = 100_000 if self.full_size else 1000
            given = self._checkpoint("speed/*"), self.work / "speech", side.device, words
            searched = self.commands.run("benchmarks.gpu_check.speeds", *given)
            self.report.passed(f"speed of the search, {side.name}", searched)
            figures[side] |= _figures(searched)
        self._speed_table(figures[host], figures[gpu])

    def _speed_table(self, host: dict[str, float], gpu: dict[str, float]) -> None:
        among = f"{(gpu | host).get('words', 0):,.0f} words"
        rows = [
            _compared("A step of the chain stage, ms", host, gpu, "step", unit=1000),
            _compared("A pass of fuzzy EM, ms", host, gpu, "em", unit=1000),
            _compared(f"The search in {among}, times real time", host, gpu, "search", is_rate=True),
        ]
        self.report.table(["Work", "CPU", "GPU", "Times as fast"], rows)

    def stages(self) -> None:
        utterances = _MANY if self.full_size else _FEW
        for run in self._runs:
            host, gpu = (
                self._stage_times(run, f"{run}/{side.name}", side.trainer, utterances)
                for side in self._sides
            )
            names = [name for name in (*STAGES[run].split(), "all") if name in host | gpu]
            rows = [_compared(name, host, gpu, name) for name in names]
            self.report.table(
                [f"Stage of the {run} run", "CPU, s", "GPU, s", "Times as fast"], rows
            )

    def transcribe(self) -> None:
        files = sorted(self.work.glob("speech/test*.flac"))[: None if self.full_size else 2]
        given = "transcribe", self._checkpoint("chain/*"), *files
        runs = [self.commands.run("fuzzyasr", *given, "--device", s.device) for s in self._sides]
        host, gpu = runs
        self.report.passed("transcribe, CPU", host)
        if self.report.passed("transcribe, GPU", gpu) and host.ok:
            lines = [{x for x in done.output.splitlines() if "\t" in x} for done in runs]
            self.report.add(
                f"The command took {host.seconds:.1f} s for {len(files)} files on the CPU, and "
                f"{gpu.seconds:.1f} s on the GPU. {len(lines[0] & lines[1])} transcripts are the "
                "same. The model is barely trained, so rounding can change some."
            )

    @property
    def _sides(self) -> tuple[Side, Side]:
        gpu = Side("GPU", "trainer=gpu", "cuda") if self.on_gpu else HOST._replace(name="GPU")
        return HOST, gpu

    @property
    def _training(self) -> Training:
        return Training(self.commands, self.report, self.work)

    @property
    def _runs(self) -> list[str]:
        return [run for run in STAGES if run not in PRETRAINED or _has("transformers")]

    def _checkpoint(self, folders: str) -> Path:
        """The same one for both sides: the CPU's if there is one."""
        paths = sorted(self.work.glob(f"{folders}/model.ckpt"))
        if not paths:
            raise FileNotFoundError(f"no earlier step has trained {folders}/model.ckpt")
        return paths[0]

    def _attempt(self, name: str, step: Callable[[], object]) -> None:
        try:
            step()
        except Exception as error:  # the other steps are still worth a report
            self.report.passed(name, Done(str(error), traceback.format_exc(), 0.0))

    def _machine(self, brought: Sequence[str]) -> None:
        done = self.commands.run("benchmarks.gpu_check.machine")
        if self.report.passed("machine", done):
            lines = done.output.splitlines() + [f"From the bundle: {', '.join(brought)}"] * bool(
                brought
            )
            self.report.add("\n".join(f"- {line}" for line in lines))
        if not _has("transformers"):
            self.report.add("transformers is not installed, so pretrained models are left out.")

    def _speech(self, data: Sequence[str]) -> None:
        if not (folder := self.work / "speech").exists():
            few = [] if self.full_size or data else ["data.utterances_per_voice=2"]
            done = self.commands.run("benchmarks.gpu_check.speech", folder, *data, *few)
            if not self.report.passed("speech", done):
                return
        (untranscribed := self.work / "untranscribed").mkdir(exist_ok=True)
        for audio in sorted(folder.glob("train*.flac"))[:_FEW]:
            shutil.copy(audio, untranscribed)
        corpus = json.loads((folder / "corpus.json").read_text())
        sentences = [" ".join(words) + "\n" for _, words, _ in corpus["splits"]["train"]]
        (self.work / "text.txt").write_text("".join(sentences) * 5)
        kind = "synthetic" if corpus["synthetic"] else "real"
        self.report.add(f"The speech is {kind}, from {corpus['name']}.")

    def _ctc_model(self) -> None:
        if not (self.work / "model").exists():
            made = self.commands.run("benchmarks.gpu_check.tiny_ctc", self.work / "model")
            self.report.passed("a small CTC model", made)

    def _compile_kernels(self) -> None:
        if self.on_gpu:  # the timed step reports
            self.commands.run("fuzzyasr", "kernels")

    def _tests(self) -> None:
        options = ["-m", "gpu", "-q", "--tb=short", "-p", "no:cacheprovider"]
        options += [] if self.on_gpu else ["--stand-in"]
        if _has("xdist"):
            options.append(f"--numprocesses={(os.cpu_count() or 1) // (2 * _CORES_A_PROCESS)}")
        done = self.commands.run("pytest", ROOT / "tests", *options)
        if self.report.passed("tests", done):
            skipped = sorted({*re.findall(r"^SKIPPED \S+ \S+ (.*)", done.output, re.MULTILINE)})
            reasons = f" Skipped: {'; '.join(skipped)}." if skipped else ""
            self.report.add(f"Tests marked `gpu`: {done.output.splitlines()[-1]}.{reasons}")

    def _try_stages(self, run: str) -> None:
        if "all" in self._stage_times(run, f"{run}/trial", self._sides[1].trainer, _FEW):
            self.report.add(f"These stages ran: {STAGES[run].replace(' ', ', ')}.")

    def _stage_times(
        self, run: str, folder: str, trainer: str, utterances: int
    ) -> dict[str, float]:
        if run in PRETRAINED:
            with _ONE_AT_A_TIME:
                self._ctc_model()
        return self._training.stage_times(run, folder, trainer, utterances)


def _has(module: str) -> bool:
    return importlib.util.find_spec(module) is not None


def _figures(done: Done) -> dict[str, float]:
    """The last value of each."""
    found = re.findall(r"^figure (\w+) (\S+)$", done.output, re.MULTILINE)
    return {name: float(value) for name, value in found}


def _compared(
    name: str,
    host: dict[str, float],
    gpu: dict[str, float],
    key: str,
    unit: float = 1.0,
    is_rate: bool = False,
) -> list[str]:
    cells = [f"{side[key] * unit:,.1f}" if key in side else "failed" for side in (host, gpu)]
    if not (host.get(key) and gpu.get(key)):
        return [name, *cells, ""]
    return [name, *cells, f"{gpu[key] / host[key] if is_rate else host[key] / gpu[key]:.1f}"]
