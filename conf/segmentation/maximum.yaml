# The frames whose boundary probability is above p, and the highest within k frames.
kind: maximum
k: 1
p: 0.0
leak: 0.0
