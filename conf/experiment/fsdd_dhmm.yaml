# @package _global_
# Tran and Wagner's protocol: speaker-dependent discrete word HMMs, ten training takes a word.
defaults:
  - override /data: fsdd

stages: [words]
words:
  per_speaker: true
features:
  sample_rate: 8000
  bands: 24
  subtract_mean: false  # the mean of one short word says much about which word it is
hmm:
  emissions: discrete
  codebook: 128
  states: 6
  passes: 8
  floor: 1.0e-3
