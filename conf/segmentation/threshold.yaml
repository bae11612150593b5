# Every k-th frame whose boundary probability is above p.
kind: threshold
k: 2
p: 0.05
leak: 0.0
