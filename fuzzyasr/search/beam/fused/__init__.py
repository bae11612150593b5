"""The beam search as one Triton kernel, in which a program searches one utterance."""
