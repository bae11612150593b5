"""`hydra/sweeper=optuna`. Hydra 1.3's own plugin needs Optuna 2, and fuzzyasr needs 4 or later.

Hydra imports this file in every program, so Optuna and fuzzyasr are imported only for a sweep.
"""

import json
import math
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, Transformer
from hydra.core.plugins import Plugins
from hydra.core.utils import JobStatus
from hydra.plugins.sweeper import Sweeper
from hydra.types import HydraContext, TaskFunction
from omegaconf import DictConfig


class OptunaSweeper(Sweeper):
    """Minimises what the jobs return.

    The sampler is seeded, so a stopped sweep proposes the same jobs again, and each one resumes.
    """

    def __init__(self, n_trials: int, n_jobs: int, seed: int) -> None:
        self.n_trials, self.n_jobs, self.seed = n_trials, n_jobs, seed

    def setup(
        self, *, hydra_context: HydraContext, task_function: TaskFunction, config: DictConfig
    ) -> None:
        self.config, self.hydra_context = config, hydra_context
        self.launcher = Plugins.instance().instantiate_launcher(
            hydra_context=hydra_context, task_function=task_function, config=config
        )

    def sweep(self, arguments: list[str]) -> None:
        import optuna

        from fuzzyasr.utils.errors import require
        from fuzzyasr.utils.files import write_text

        assert self.config and self.hydra_context and self.launcher
        for key in ("n_trials", "n_jobs"):
            value = getattr(self, key)
            require(type(value) is int and value > 0, f"hydra.sweeper.{key} must be above 0")
        parsed = OverridesParser.create(self.hydra_context.config_loader).parse_overrides(arguments)
        space = {
            override.get_key_element(): _range(override)
            for override in parsed
            if override.is_sweep_override()
        }
        fixed = [
            str(override.input_line) for override in parsed if not override.is_sweep_override()
        ]
        require(bool(space), "give Optuna something to search, such as 'hmm.n=interval(1,3)'")
        optuna.logging.set_verbosity(optuna.logging.WARNING)
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=self.seed))
        for first in range(0, self.n_trials, self.n_jobs):
            trials = [study.ask(space) for _ in range(min(self.n_jobs, self.n_trials - first))]
            jobs = [[*fixed, *(f"{k}={v}" for k, v in trial.params.items())] for trial in trials]
            self.validate_batch_is_legal(jobs)
            for trial, job in zip(trials, self._launched(jobs, first), strict=True):
                if job and job.status is JobStatus.COMPLETED:
                    require(
                        not math.isnan(job.return_value),
                        "Optuna chooses on dev, and these jobs give no WER there; set split=dev",
                    )
                    study.tell(trial, job.return_value)
                else:  # it has said why, and the night's other jobs must go on
                    study.tell(trial, state=optuna.trial.TrialState.FAIL)
        require(any(trial.values for trial in study.trials), "every job of the sweep failed")
        best = study.best_trial
        summary = {"job": best.number, "dev_wer": best.value, "settings": best.params}
        write_text(Path(self.config.hydra.sweep.dir, "best.json"), json.dumps(summary, indent=2))
        chosen = " ".join(f"{key}={value}" for key, value in best.params.items())
        print(f"best: job {best.number}, dev WER {best.value:.2f}%, {chosen}", file=sys.stderr)

    def _launched(self, jobs: list[list[str]], first: int) -> list[Any]:
        """Each job's outcome, or None if it was lost, as when its node failed."""
        launcher: Any = self.launcher

        def launch(batch: list[list[str]], number: int) -> list[Any]:
            try:
                return list(launcher.launch(batch, number))
            except Exception as error:
                if not type(error).__module__.startswith(("submitit", "joblib")):
                    raise
                cause = " ".join(str(error).split())[:200]
                print(f"warning: job {number} was lost: {cause}", file=sys.stderr)
                return [None] * len(batch)

        if "submitit" not in type(launcher).__module__:
            return launch(jobs, first)
        # One lost job would take the results of all those that were submitted with it.
        with ThreadPoolExecutor(len(jobs)) as pool:
            outcomes = pool.map(launch, ([job] for job in jobs), count(first))
            return [outcome for (outcome,) in outcomes]


def _range(override: Override) -> Any:
    from optuna import distributions

    sweep = override.value()
    if not isinstance(sweep, IntervalSweep):
        choices = override.sweep_iterator(Transformer.str)
        return distributions.CategoricalDistribution([str(choice) for choice in choices])
    whole = isinstance(sweep.start, int) and isinstance(sweep.end, int)
    kind: Any = distributions.IntDistribution if whole else distributions.FloatDistribution
    try:
        return kind(sweep.start, sweep.end, log="log" in sweep.tags)
    except ValueError as error:
        from fuzzyasr.utils.errors import InputError

        raise InputError(f"{override.input_line}: {error}") from None
