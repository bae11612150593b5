# For fuzzyasr-eval: the checkpoint's learnt generator, with the weights tuned for it.
learnt: true
