# @package _global_
# Like debug=recipe, but through the stages of all five papers, with multi-stack decoding.
defaults:
  - recipe
  - override /search: multi_stack
  - _self_

stages: [hmm, realign, phoneme, passes, boundary, segment, anti_phoneme, generator, tune, knowledge]
segmentation:
  k: 4
search:
  stack_size: 5
  max_frames: 24
