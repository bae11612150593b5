"""Checkpoints: reading and writing them, older formats, and the classes that they may name.

A checkpoint has these keys:

- `format`, `version`: `"fuzzyasr"` and 7.
- `features`: The front end's settings, with its `kind`, or its `_target_` if it is your own. A
  pretrained one has its `revision`.
- `lexicon`: The words as one `text` with the number of `letters` in each, each word's number of
  `variants`, their `lengths`, and their `phones` as places in `phone_names`.
- `language_model`: The words in the same way, and the trie of n-grams: each order's `starts`, and
  each node's `suffix`, `log10` probability and `backoff` weight, the last without its trailing
  zeros. They are float32 if there are over 500,000 nodes. A node's last word is that of its suffix.
  `histories` is a string of bits, in which node n sets the bit at n - 1 plus its history's node.
- `hotwords`: Each hot phrase's words, with its weight.
- `spelling`: The `order` and `penalty` with which unknown words are spelt, if they are.
- `g2p`: The `graphones` and the trie of a G2P model, if one is stored.
- `rnnlm`: The recurrent language model's `network`, `weight` and `beam`, if there is one.
- `models`: Each acoustic model's `kind`, `units`, `settings` and `state`. A network's settings have
  its `encoder`, as a `_target_` with arguments. Tied units have their decision tree as `tying`.
- `parts`: Each boundary, segment and anti-phoneme model's `kind`, `settings` and `state`.
- `systems`: For each system, by name: the index of its `model`; `g1`, `g2`, `weights` and
  `dev_wer`; `segments`, the indices of its parts; `stacks`, its multi-stack settings, if any;
  `search`, the `_target_` and arguments of any other search than those two; `origin`, the system
  that it was made from, if any; the tensors of any `confidence` and `grader`; and any `timing`,
  with which it places boundaries.
- `chosen`: The name of the default system.
- `search`: The beam search's pruning settings.
- `passes`: The phone confusion matrix and the multi-pass settings, if any.
- `knowledge`: The knowledge sources, reference spectra, histograms and thresholds, if any. `code`
  names your own rules and sources.
- `figures`: Each trained part's metrics on dev. An entry `dev_set` has that set's number of
  `utterances` and a `digest` of them.
- `held_out`: Which speakers or recordings were held out of train as dev and test, if any.
- `data`: The `data` config that it was trained with, including the corpus's path.
"""
