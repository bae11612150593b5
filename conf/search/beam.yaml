beam: 100.0  # nats above each frame's best hypothesis
max_active: 400  # hypotheses; the torch back end always holds this many
exact: false  # true: exact recombination for any g1, at several times the work
