# A possible boundary at every k-th frame.
kind: uniform
k: 2
p: 0.0
leak: 0.0
