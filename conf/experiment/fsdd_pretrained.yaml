# @package _global_
# As fsdd_held_out, with the network of an4_pretrained on a frozen wav2vec2.
defaults:
  - an4_pretrained
  - override /data: fsdd
  - _self_

data:
  held_out: ???
lm:
  order: 2
hmm:
  components: 4
  passes: 9
model:
  epochs: 12
  batch_frames: 1000
tune:
  trials: 10
