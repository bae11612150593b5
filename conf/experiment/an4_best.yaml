# @package _global_
# The an4 network, trained longer on a first network's alignments, with a trigram.
defaults:
  - an4
  - _self_

stages: [hmm, realign, phoneme, tune]
lm:
  order: 3
model:
  epochs: 80
tune:
  trials: 40
