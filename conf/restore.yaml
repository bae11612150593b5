# What the commands that start from a checkpoint have. Whatever is null comes from it.
ckpt: ???  # a file, or a W&B artifact such as lab/asr/model-ID:latest
system: null  # which of its systems to start from, such as product or segment
lexicon: null  # a file; choose an lm too, or words that the checkpoint's lacks cannot be heard
lexicon_probabilities: null  # true or false: whether a number follows each word, where that is unclear
device: cpu  # or cuda

data:
  name: null
  root: null
  dev: null  # these two are for a corpus of your own
  test: null

search:  # see the files of that group
  kind: null
  beam: null
  max_active: null
  exact: null
  lm_look_ahead: null
  word_beam: null
  phone_beam: null
  phone_frames: null
  stack_size: null
  decay: null
  merge: null
  from_boundary: null
  min_size: null
  c1: null
  c2: null
  step_at: null
  max_frames: null

segmentation:
  kind: null
  k: null
  p: null
  leak: null

passes:  # see train.yaml
  use: null
  distance: null
  linkage: null
  beam: null
  max_active: null

anti_phoneme: null  # none, or a kind that it has: sampling, mixture, counter_examples

weights:
  lm_weight: null
  word_penalty: null
  prior_scale: null
  frame_weight: null
  segment_weight: null
  anti_weight: null
  length_power: null
  phone_penalty: null
