# What every Hydra command has.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run_dir: null  # null: runs/NAME-HASH, where the hash is of the config, so a rerun resumes
cache_dir: null  # null: FUZZYASR_CACHE, or ~/.cache/fuzzyasr
backend: auto  # numba on the CPU and torch elsewhere; or name one

wandb:
  mode: offline  # or online, or disabled
  project: fuzzyasr
  entity: null  # a team; null: your own
  group: null  # null: in a multirun, the name of its folder
  audio: 20  # this many of the worst utterances can be played in the table of errors

# The commands write their own folders, and only once they know that nothing is in the way.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${either:${run_dir},${sweep_folder:}}
    subdir: ${hydra.job.num}
  callbacks:
    sweep:
      _target_: fuzzyasr.cli.sweeps.Sweep
