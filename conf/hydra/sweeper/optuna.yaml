# With --multirun: Optuna searches the swept settings for the lowest WER on dev.
_target_: hydra_plugins.fuzzyasr_optuna.OptunaSweeper
n_trials: 20
n_jobs: 1  # launched at a time
seed: 0
