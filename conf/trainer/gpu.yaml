# One process on one GPU.
defaults:
  - cpu
  - _self_

accelerator: cuda
workers: null
