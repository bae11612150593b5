# Fuzzy entropy. The other choices of this group change only the rule.
rule: fe  # set by the choice of this group
n: 1.0  # The degree of fuzzy entropy. At 1 it is Baum-Welch.
first_n: null  # A number: n is annealed from this value over the iterations.
m: 1.2  # The exponent of fuzzy C-means.
delta: null  # Noise clustering: the distance to the garbage state. null: set it by the quantile.
quantile: 0.95  # Noise clustering: the share of frames that are nearer than the garbage state.

emissions: diagonal  # diagonal or full Gaussian mixtures, discrete, or semicontinuous.
components: 4  # Gaussians per state, reached by splitting.
codebook: 64  # The codebook's size, for discrete emissions and for each semicontinuous stream.
fuzzy_codebook: false  # Cluster the codebook by the membership rule, and not by k-means.

states: 3  # States per phone, or per word.
topology: left_to_right  # Or skip. Whole words can also be ergodic.
transitions: null  # For whole words: a transition matrix to start from, in place of the topology.

passes: 15  # The number of EM iterations.
cepstra: 13  # MFCCs per frame.
differences: 2  # Orders of delta features. Each is a stream of semicontinuous emissions.
delta_frames: 2  # The frames on each side over which a delta is taken.
floor: 1.0e-4  # The floor of every probability.
variance_floor: 0.01  # The floor of every variance, as a share of the corpus's variance.
batch_frames: 3000  # Frames in a batch on the CPU. A GPU takes as many as fit. Neither changes the result.
beam: null  # Prune EM and alignment to this many nats below each frame's best. null: no pruning, as in a GPU's kernels.
silence_boost: 0.0  # Nats in favour of each frame of silence, so that phones do not learn the pauses beside them.
subset_hours: null  # The first two thirds of the passes use this much of the shortest utterances.

tied_states: 1000  # Stage tied: the most states that the decision tree may make.
tied_components: 4  # Stage tied: Gaussians per state, reached by splitting.
tied_passes: 6  # Stage tied: the number of EM iterations.
