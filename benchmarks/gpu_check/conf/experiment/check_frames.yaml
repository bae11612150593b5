# @package _global_
defaults:
  - override /search: multi_stack
  - _self_

hmm: {passes: 6, n: 2.5}
model: {epochs: 2, realign_epochs: 1}
boundary: {epochs: 1}
segment: {epochs: 1}
anti_phoneme: {kinds: [sampling, mixture, counter_examples], epochs: 1, max_segments: 500, components: 2}
segmentation: {k: 4}
search: {stack_size: 5, max_frames: 24, beam: 30.0}
generator: {slopes: 4, max_frames: 24, max_batches: 2}
tune: {trials: 2}
weights: {lm_weight: 1.0, word_penalty: -10.0}  # so that an untrained model still puts out words
knowledge: {cohort: 4, rivals: 1, plosives: {steps: 2}, broad_classes: {steps: 2}}
pronunciation: {epochs: 1}
