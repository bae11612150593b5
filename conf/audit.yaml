# fuzzyasr audit. A group that is not chosen comes from the checkpoint.
defaults:
  - common
  - restore
  - _self_
  - data: null

split: train  # The split whose transcripts are checked.
cleanup:  # As under cleanup in fuzzyasr train. null: their defaults.
  garbage_distance: null
  garbage_ms: null
  skip_ms: null
  n: null

hydra:
  help:
    header: |-
      usage: fuzzyasr audit ckpt=FILE [FLAGS] [data=choice] [key=value ...]

      List the utterances and words whose transcripts are probably wrong, the worst first.

      Examples:
        fuzzyasr audit ckpt=runs/mine/model.ckpt
        fuzzyasr audit ckpt=runs/libri/model.ckpt data=manifest data.test=subtitles.csv split=test

      It takes the groups data and logger.
