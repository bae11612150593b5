# With --multirun: each job goes to Slurm, through submitit. It needs the extra `slurm`.
defaults:
  - submitit_slurm

partition: null
timeout_min: 720
max_num_timeout: 10  # a job that runs out of time is queued again, and resumes
tasks_per_node: 1  # also with trainer=ddp, which starts its own processes
cpus_per_task: 4
gpus_per_node: null
mem_gb: 16
array_parallelism: 16
