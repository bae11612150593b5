# What the commands that start from a checkpoint have. Whatever is null comes from it.
ckpt: ???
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
