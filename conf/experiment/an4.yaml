# @package _global_
defaults:
  - override /data: an4

hmm:
  components: 8
  passes: 24
model:
  channels: 192
  dilations: [1, 1, 2, 2, 3, 4]
  epochs: 60
generator:
  epochs: 3
tune:
  trials: 80
