# A leaky integrate-and-fire neuron sums the boundary probabilities, and fires at p.
kind: lif
k: 2  # the refractory period, in frames
p: 0.7  # the potential at which it fires
leak: 0.02  # the share of the potential that is lost in a frame
