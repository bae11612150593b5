# fuzzyasr-eval. A group that is not chosen comes from the checkpoint.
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

split: test  # or a list; CORPUS/SPLIT names another corpus's: [dev,test,fsdd/test]
snr_db: null  # add noise at this ratio; or a list, in which null is clean speech
noise: null  # a recording to take the noise from; null: white noise
speaker_means: true  # false: each file on its own, as fuzzyasr-transcribe takes it
probes: false  # true: count the active states, models and trees, and plot them in the report
rejection: false  # true: measure the knowledge sources, and the rejection of wrong words
