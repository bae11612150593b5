# The frame-synchronous beam search.
beam: 100.0  # nats above each frame's best hypothesis
max_active: 400  # hypotheses; the torch back end always holds this many
exact: false  # true: exact recombination for any g1, at several times the work
lm_look_ahead: false  # true: each tree node pays in advance for its likeliest word
word_beam: .inf  # nats above the best within which a word's end may start a new tree
phone_beam: .inf  # the same for the start of a phone, counting its first frames
phone_frames: 1  # how many of those
