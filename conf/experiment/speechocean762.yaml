# @package _global_
# Adapts a chain model of English, given as ckpt, to learners, and fits a pronunciation grader.
defaults:
  - chain
  - override /data: speechocean762
  - _self_

stages: [chain, pronunciation]
waveform:
  copies: 0
model:
  init: checkpoint
  epochs: 2
  learning_rate: 0.003
