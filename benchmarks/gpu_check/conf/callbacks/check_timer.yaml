timer:
  _target_: benchmarks.gpu_check.speeds.Timer
