# What every Hydra command has.
defaults:
  - _self_
  - logger: wandb
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

run_dir: null  # The run's folder. null: runs/NAME-HASH, where the hash is of the config, so that a rerun resumes.
cache_dir: null  # Where features and corpora are cached. null: FUZZYASR_CACHE, or ~/.cache/fuzzyasr.
encoding: null  # The encoding of text files that are not Unicode, such as cp1251. null: Windows-1252.
backend: auto  # numba, triton or torch. auto is numba on the CPU and triton on CUDA.
trust: []  # Classes of your own that the checkpoint may name, such as [mine.BiLSTM].

data:
  dev: null  # A manifest, or a list of them, in place of any corpus's dev set.
  test: null  # Likewise, in place of its test set.

wandb:
  mode: offline  # Or online, or disabled.
  project: fuzzyasr  # The W&B project.
  entity: null  # The W&B team. null: your own.
  group: null  # The W&B group. null: in a sweep, the name of its folder.
  audio: 20  # The number of worst utterances whose audio is in W&B's table of errors and in report.html.

spelling:  # Words that the lexicon lacks can be spelt, where the units are letters.
  use: null  # null: as the checkpoint does; or, for a new model, if dev has such words.
  order: null  # The order of the n-gram of letters. null: the checkpoint's, or else 5.
  penalty: null  # The cost of an unknown word before its letters, in nats. null: the checkpoint's, or else from dev's OOV rate.

# The commands write their own folders, and only once they know that nothing is in the way.
hydra:
  help:
    footer: |-
      Flags:
        --config-dir DIR   also look for config groups in DIR
        --trust NAME       let the checkpoint use this class of your own
        --multirun         run once for each value in key=a,b,c
        --cfg job          print every key with its value, and stop
        --hydra-help       Hydra's other flags
    template: |
      ${hydra.help.header}

      Groups, chosen as group=choice:
      $APP_CONFIG_GROUPS
      ${hydra.help.footer}
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: ${either:${run_dir},${sweep_folder:}}
    subdir: ${hydra.job.num}
  callbacks:
    sweep:
      _target_: fuzzyasr.cli.sweeps.Sweep
