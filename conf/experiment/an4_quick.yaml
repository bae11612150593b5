# @package _global_
# AN4 with a smaller network, in a few minutes.
defaults:
  - override /data: an4

model:
  channels: 128
  dilations: [1, 1, 2, 2, 3, 4]
  epochs: 14
generator:
  max_batches: 50
