defaults:
  - cpu
  - _self_

accelerator: cuda
workers: 4
