# What the commands that start from a checkpoint have. Whatever is null comes from it.
ckpt: ???  # A checkpoint file, or a W&B artifact such as lab/asr/model-ID:latest.
system: null  # The checkpoint's system to start from, such as product or segment.
lexicon: null  # Another lexicon or list of words, which the language model gains. cmudict needs an lm too.
lexicon_probabilities: null  # Whether a probability follows each word in the lexicon. null: detect it.
adaptation: null  # A chain model's chain.adaptation, in seconds. .inf turns it off.
rnnlm_weight: null  # The recurrent language model's share of a word's cost. 0 turns it off.
device: cpu  # Or cuda.

data:
  name: null
  root: null
  dev: null  # Another dev set.
  test: null  # Another test set.

search:  # The keys of the search group.
  kind: null
  beam: null
  max_active: null
  exact: null
  lm_look_ahead: null
  word_beam: null
  phone_beam: null
  phone_frames: null
  max_word_ends: null
  history_beam: null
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

passes:  # The keys under passes in fuzzyasr train.
  use: null
  distance: null
  linkage: null
  beam: null
  max_active: null

anti_phoneme: null  # The anti-phoneme model to use: none, sampling, mixture or counter_examples.

weights:
  lm_weight: null
  word_penalty: null
  prior_scale: null
  frame_weight: null
  segment_weight: null
  anti_weight: null
  length_power: null
  phone_penalty: null
