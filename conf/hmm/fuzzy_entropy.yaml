n: 1.0  # the degree of fuzzy entropy; 1 is Baum-Welch
states: 3  # a phone
components: 4  # Gaussians a state, reached by splitting
passes: 15
cepstra: 13  # with their first and second differences
floor: 1.0e-4  # of mixture weights and transition probabilities
variance_floor: 0.01  # as a share of the corpus's variance
batch_frames: 6000
