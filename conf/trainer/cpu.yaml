# One process on the CPU.
accelerator: cpu  # or cuda, or auto
precision: auto  # of the classifier's training: bfloat16 where the hardware has it, else float32
workers: 0  # processes that load batches
strategy: single  # or ddp
devices: null  # for ddp; null: every GPU, or two processes on the CPU
