# The beam search, and then a second pass over the phones of its lattices, with g1, g2 and a list of rescorers.
_target_: fuzzyasr.search.RescoringSearch
lattice_beam: 8.0  # The beam of the lattices, in units of weights.lm_weight.
scorers: null  # A list of boundary, segment and anti_phoneme. null: all that have been trained.
g1_in_first_pass: false  # Search under g1, and not the product. It suits a learnt g1, but tuning g1 then searches anew in each trial.
ngram: null  # The ARPA file of a larger n-gram, for the second pass. A checkpoint keeps only its path.
rnnlm_weight: null  # A share from 0 to 1 moves the recurrent model to the second pass, where that share is tuned.
rescorers: {}  # Your own, each under a name and with a _target_.

# The first pass's keys, as under search=beam. null: the checkpoint's value, or else the default.
beam: null
max_active: null
lm_look_ahead: null
word_beam: null
phone_beam: null
phone_frames: null
max_word_ends: null
history_beam: null
