# fuzzyasr-eval. Whatever is null, or not chosen, comes from the checkpoint.
defaults:
  - common
  - _self_
  - data: null
  - lm: null
  - g1: null
  - g2: null
  - search: null

ckpt: ???
split: test
speaker_means: true  # false: each file on its own, as fuzzyasr-transcribe takes it
device: cpu  # or cuda

data:
  name: null
  root: null

search:
  beam: null
  max_active: null
  exact: null

weights:
  lm_weight: null
  word_penalty: null
  prior_scale: null
