# fuzzyasr grade. A group that is not chosen comes from the checkpoint.
defaults:
  - common
  - restore
  - _self_
  - data: null

split: test  # The split whose pronunciation is scored.

hydra:
  help:
    header: |-
      usage: fuzzyasr grade ckpt=FILE [FLAGS] [data=choice] [key=value ...]

      Score the pronunciation of every phone of a split. If people have scored it too, also give the
      correlation with their scores.

      Examples:
        fuzzyasr grade ckpt=runs/libri/model.ckpt data=speechocean762 data.root=DIR
        fuzzyasr grade ckpt=runs/learners/model.ckpt data=manifest data.test=class.csv

      It takes the groups data and logger.
