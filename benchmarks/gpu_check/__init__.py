"""`scripts/gpu-check`. Its driver needs only the standard library, and each step is a process.

The steps:

- `trial`: Runs the tests marked `gpu`, and trains every stage on a few utterances with
  `trainer=gpu`. Its runs take in every search, and spelling.
- `kernels`: Compares each kernel with Numba on synthetic input, and times both. `fuzzyasr kernels`
  does this alone.
- `speed`: Times a step of the chain stage at the size of `mini_librispeech`, a pass of fuzzy EM,
  and a batched search among 100,000 words.
- `stages`: Times every stage on 100 utterances.
- `transcribe`: Times the command, and compares its transcripts.

Each timing stands beside that of the same host's CPU. The models are barely trained, so the search
is timed at its limit of hypotheses, and the error rates mean nothing. The `pronunciation` and
`words` stages learn from made-up labels, and `posteriors` and `ctc` have a model with random
weights.

A stage that fails is done on the CPU instead, so that the later ones are still tried. A bundle has
23 minutes of speech, and stays under 64 MiB with the checkout. Its wheels are unpacked into
a temporary folder. The check needs neither W&B nor PyAV, and leaves out the pretrained models if
transformers is missing.
"""
