# The frame-synchronous beam search.
beam: 100.0  # Hypotheses this many nats worse than the frame's best are dropped.
max_active: 400  # The most hypotheses per frame.
exact: false  # Make recombination exact for any g1, at several times the work.
lm_look_ahead: false  # Charge each tree node in advance for its likeliest word.
word_beam: .inf  # A word's end starts a new tree copy only if it is this close to the best.
phone_beam: .inf  # A phone starts only if it is this close to the best after its first frames. Spelling takes .inf as half the beam.
phone_frames: 1  # The number of those frames.
max_word_ends: null  # The most word ends that start a new tree copy at a frame. null: no limit.
history_beam: .inf  # Of the hypotheses at one tree node, those this much worse than the best are dropped.
