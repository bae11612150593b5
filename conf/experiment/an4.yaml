# @package _global_
# AN4 from scratch, with the product and a learnt generator.
defaults:
  - override /data: an4

hmm:
  components: 8
  passes: 24
model:
  filters: 16
  channels: 160
  dilations: [1, 1, 2, 2, 3, 4]
  dropout: 0.15
  epochs: 60
generator:
  epochs: 2
  max_batches: null
tune:
  trials: 80
