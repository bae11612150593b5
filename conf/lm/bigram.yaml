# Estimated from the training transcripts with Witten-Bell smoothing, or from lm.text if that is given.
kind: estimated
order: 2  # The n-gram order. With lm.text, it is 3 unless you set it or choose lm=bigram.
text: null  # A file of prose or sentences, for a Kneser-Ney model that is mixed with the transcripts'. librispeech: download LibriSpeech's text.
text_words: 40000000  # With lm.text=librispeech: about how many of its 803 million words to use. null: all.
max_words: 100000  # With a text: the size of the vocabulary. null: no limit.
max_ngrams: 2000000  # With a text: entropy pruning keeps at most this many n-grams. null: no limit.
prune_threshold: 0.0  # With a text: prune by this threshold too, such as 3e-8.
mix_weight: null  # With a text: the weight of the transcripts' model. null: fit it on dev.
