_target_: benchmarks.gpu_check.speech.read
root: ???
utterances: null
repeats: 1
one_word: false
letters: false
