"""The runs that between them take every stage, every search, and spelling."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from benchmarks.gpu_check.commands import Commands, Done
from benchmarks.gpu_check.report import Report

STAGES = {
    "chain": "hmm tied cleanup chain generator rnnlm tune confidence",
    "frames": "hmm realign phoneme passes boundary segment anti_phoneme generator tune knowledge "
    "pronunciation",
    "letters": "hmm phoneme boundary segment anti_phoneme tune",
    "posteriors": "posteriors generator tune",
    "words": "words",
    "aligner": "hmm phoneme boundary dictionary timing",
}
_CONF = Path(__file__).with_name("conf")


@dataclass(frozen=True)
class Training:
    commands: Commands
    report: Report
    work: Path

    def train(self, experiment: str, folder: str, *options: str, until: str | None = None) -> Done:
        places = f"data.root={self.work / 'speech'}", f"run_dir={self.work / folder}"
        choices = (
            f"experiment=check_{experiment}",
            "data=check",
            "wandb.mode=disabled",
            "logger=none",
        )
        arguments = "train", "--config-dir", _CONF, *choices, *places, *options
        return self.commands.run("fuzzyasr", *arguments, until=until)

    def stage_times(self, run: str, folder: str, trainer: str, utterances: int) -> dict[str, float]:
        """The seconds of each stage that ended well, and of "all" if the whole run did.

        A stage that fails is done on the CPU instead, and the run resumes, so the rest are tried.
        """
        stages, times, name = STAGES[run].split(), dict[str, float](), folder.replace("/", ", ")
        options = [f"stages=[{','.join(stages)}]", f"data.utterances={utterances}"]
        options += self._inputs(run)
        waiting = stages
        while True:
            done = self.train(run, folder, trainer, *options)
            ended = dict(re.findall(r"^(\w+): done in ([\d.]+) s", done.output, re.MULTILINE))
            times |= {stage: float(seconds) for stage, seconds in ended.items()}
            first_try, waiting = waiting is stages, _after(waiting, list(ended))
            if self.report.passed(f"{name}, {waiting[0] if waiting else 'the whole run'}", done):
                return times | ({"all": done.seconds} if first_try else {})
            if trainer == "trainer=cpu" or len(waiting) < 2:
                return times
            if not self.train(run, folder, *options, until=f"{waiting[0]}: done").ok:
                return times
            waiting = waiting[1:]

    def _inputs(self, run: str) -> list[str]:
        inputs = {"chain": ("lm.text", "text.txt"), "posteriors": ("features.name", "ctc")}
        return [f"{inputs[run][0]}={self.work / inputs[run][1]}"] if run in inputs else []


def _after(stages: Sequence[str], ended: Sequence[str]) -> list[str]:
    return list(stages[stages.index(ended[-1]) + 1 :] if ended else stages)
