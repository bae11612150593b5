beam: 120.0  # nats above each frame's best hypothesis
max_active: 1000  # hypotheses; the torch back end always holds this many
exact: false  # true: exact recombination for any g1, at several times the work
