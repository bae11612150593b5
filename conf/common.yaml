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
  entity: null
  group: null

# The commands write their own folders, and only once they know that nothing is in the way.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${either:${run_dir},runs/sweep-${now:%Y%m%d-%H%M%S}}
    subdir: ${hydra.job.num}
