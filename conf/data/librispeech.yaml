# LibriSpeech. See docs/your-own-data.md.
name: librispeech
root: null  # the folder that holds the subsets; null: FUZZYASR_DATA/librispeech
train: null  # a subset or a list of them; null: every train-* that is there
dev: null  # null: dev-clean, or speakers held out of train
test: null  # null: likewise
lexicon: null  # null: letters are the units
speaker: null  # a name: only that speaker
skip_faulty: false  # true: leave out the utterances that the check finds fault with
