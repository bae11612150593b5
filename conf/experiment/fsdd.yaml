# @package _global_
# One phone-based recogniser for all of the speakers.
defaults:
  - override /data: fsdd

features:
  sample_rate: 8000
model:
  epochs: 60
  batch_frames: 1000
