# Fuzzy entropy. The other choices of this group change only the rule.
rule: fe  # set by the choice of this group
n: 1.0  # the degree of fuzzy entropy; 1 is Baum-Welch
first_n: null  # a number: n is annealed from this, over the passes
m: 1.2  # the exponent of fuzzy C-means
delta: null  # noise clustering's distance to the garbage; null: set it by the quantile
quantile: 0.95  # the share of frames that are nearer than the garbage

emissions: diagonal  # or full, discrete, semicontinuous
components: 4  # Gaussians a state, reached by splitting
codebook: 64  # entries, for discrete emissions and for each semicontinuous stream
fuzzy_codebook: false  # true: cluster by the rule, and not by k-means

states: 3  # a phone, or a word
topology: left_to_right  # or skip; for whole words also ergodic
transitions: null  # for whole words: a matrix to start from, in place of the topology

passes: 15  # of EM
cepstra: 13  # MFCCs a frame
differences: 2  # orders of them; each is a stream of semicontinuous emissions
floor: 1.0e-4  # of every probability
variance_floor: 0.01  # as a share of the corpus's variance
batch_frames: 3000  # bounds memory, and leaves the result alone
