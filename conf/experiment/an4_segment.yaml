# @package _global_
# The an4 network, with the segment-based models on its states.
defaults:
  - an4
  - override /search: multi_stack
  - _self_

stages: [hmm, phoneme, boundary, segment, anti_phoneme, generator, tune]
anti_phoneme:
  kinds: [sampling, mixture, counter_examples]
generator:
  epochs: 1
