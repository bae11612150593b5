# Multi-stack decoding over segments. The numerals are the improvements of Gosztolya's section 1.1.
kind: multi_stack
stack_size: 20  # hypotheses at each boundary; null: any number
beam: 100.0  # i: nats above each stack's best; .inf: no beam
decay: 1.0  # ii: each stack's size as a share of the one before
merge: histories  # iii: none; duplicates, of the same words and phones; histories, that have one future
from_boundary: none  # iv: exponential, min(min_size + exp(c1 * p + c2), stack_size); or step
min_size: 1  # the paper's c0; the step's lower level; and where the decay stops
c1: 5.0  # the slope of the exponential
c2: 0.0  # its offset
step_at: 0.1  # the boundary probability from which a stack has its full size
max_frames: 60  # the longest segment
