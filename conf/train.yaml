# fuzzyasr-train. These values are sized for the demo; an experiment sets its own.
defaults:
  - common
  - _self_
  - data: demo
  - features: logmel
  - hmm: fe
  - model: convolutional
  - lm: bigram
  - g1: product
  - g2: product
  - search: beam
  - trainer: cpu
  - experiment: null

stages: [hmm, phoneme, generator, tune]
seed: 0
skip_unknown_words: false  # true: leave out training utterances with words that the lexicon lacks

augment:
  stretch: 0.15  # largest relative change of duration
  warp_bands: 1.5  # largest shift along frequency
  gain: 0.3  # standard deviation of the level, in nepers of energy
  tilt: 0.3  # the same, for smooth changes across the bands
  band_masks: 2
  mask_bands: 5  # the widest
  time_masks_per_second: 1.0
  mask_frames: 6  # the longest
  own_mean: 0.5  # how often an utterance loses its own mean, and not its speaker's

words:  # for stages=[words]: whole-word HMMs, on utterances of one word
  per_speaker: false  # true: each speaker gets models and a checkpoint of their own
  folds: null  # a number: cross-validate on train and dev, and leave test alone
  corruption: 0.0  # the share of training frames to replace by outliers

generator:  # learns the operators marked by g1=generator or g1.learn=true; if none, a generator as g1
  slopes: 16
  criterion: mmi  # or mwer: the expected word errors over N-best lists
  n_best: 8  # for mwer, and for mmi when g2 is not the product
  epochs: 1
  joint: false  # true: the classifier learns too, and the product gets the same MMI epochs
  learning_rate: 0.05  # of the log slopes and MMI's scales
  network_learning_rate: 1.0e-4
  cross_entropy: 0.1  # its weight beside MMI, when joint
  max_frames: 40  # the longest phone
  lm_order: 1  # of the n-gram in MMI's graph; work grows with the number of histories
  batch_frames: 1500
  max_batches: 25  # in an epoch; null: all of them

tune:
  trials: 30  # for each system

weights:  # where tuning starts; without that stage, what the decoder uses
  lm_weight: 4.0
  word_penalty: 0.0
  prior_scale: 0.5
