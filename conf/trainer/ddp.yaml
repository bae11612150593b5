# One process for each device.
defaults:
  - cpu
  - _self_

strategy: ddp
accelerator: auto  # the GPUs if there are any, and else the CPU
