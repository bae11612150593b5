# @package _global_
# The quick recipe with the papers' parts: fuzzy entropy, a generator learnt with the network, and the three classifiers.
defaults:
  - mini_librispeech_quick
  - override /search: rescoring
  - _self_

stages: [hmm, chain, generator, boundary, segment, anti_phoneme, tune, confidence]
search:
  g1_in_first_pass: true
hmm:
  n: 2.5
generator:
  joint: true
  max_batches: 60
boundary:
  epochs: 1
segment:
  epochs: 2
anti_phoneme:
  epochs: 1
tune:
  trials: 200
