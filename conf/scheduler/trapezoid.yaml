# A linear rise to the optimiser's learning rate, a plateau, and a linear fall to 0.
_target_: fuzzyasr.training.Trapezoid
warmup: 0.01  # The share of training that the rise takes.
decay: 0.7  # The share that the fall takes.
