# One process on the CPU.
accelerator: cpu  # Or cuda, or auto.
precision: auto  # Of the network's training. auto is bfloat16 where the hardware has it, and else float32; Lightning's names, such as 64-true, work too.
workers: 0  # Processes that load batches. null: one for each spare core, up to 16.
strategy: single  # Or ddp.
devices: null  # For ddp. null: every GPU, or two processes on the CPU.
stages: null  # The stages that get the callbacks and the arguments below. null: those that train the acoustic network.

# Arguments of lightning.Trainer. Null leaves one unset; add any other as +trainer.NAME=VALUE.
max_epochs: null  # null: the stage's own number, such as model.epochs.
min_epochs: null
max_steps: null
min_steps: null
max_time: null
accumulate_grad_batches: null  # Batches in each step of the optimiser.
gradient_clip_val: null  # null: 5. Give 0 for no clipping.
gradient_clip_algorithm: null
limit_train_batches: null
limit_val_batches: null
overfit_batches: null
fast_dev_run: null
check_val_every_n_epoch: null  # null: about ten times in all, or every epoch if there are callbacks.
val_check_interval: null
num_sanity_val_steps: null
log_every_n_steps: null
deterministic: null
benchmark: null
detect_anomaly: null
profiler: null
sync_batchnorm: null
inference_mode: null
enable_progress_bar: null
enable_model_summary: null
