# fuzzyasr eval. A group that is not chosen comes from the checkpoint.
defaults:
  - common
  - restore
  - _self_
  - data: null
  - lm: null
  - g1: null
  - g2: null
  - search: null
  - segmentation: null
  - knowledge: null
  - trainer: null  # ddp shares the utterances among processes

split: test  # The split to score, or a list. An entry may be a manifest, or another corpus's split, as in [dev,a.csv,fsdd/test].
snr_db: null  # Add noise at this signal-to-noise ratio. In a list, null is clean speech.
noise: null  # A recording to take the noise from. null: white noise.
babble: false  # The noise is babble, of 3 to 8 utterances by the split's other speakers.
room: null  # A file with a room impulse response. The speech is convolved with it before noise is added.
speaker_means: true  # Normalise by each speaker's mean (CMN). false: by each file's, as fuzzyasr transcribe does.
probes: false  # Count the search's active states, models and trees, and plot them in the report.
rejection: false  # Measure the knowledge sources, and the rejection of wrong words.

hydra:
  help:
    header: |-
      usage: fuzzyasr eval ckpt=FILE [FLAGS] [group=choice ...] [key=value ...]

      Score a checkpoint. Options that you leave unset take the checkpoint's values.

      Examples:
        fuzzyasr eval ckpt=runs/an4/model.ckpt system=product split=dev
        fuzzyasr eval ckpt=runs/an4/model.ckpt split=[a.csv,b.csv]
        fuzzyasr eval ckpt=runs/an4/model.ckpt snr_db=[null,20,10]
        fuzzyasr eval ckpt=runs/an4/model.ckpt snr_db=10 babble=true room=office.wav

      It takes the groups data, lm, g1, g2, search, segmentation, knowledge, trainer and logger.
