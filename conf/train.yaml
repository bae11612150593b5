# fuzzyasr train. These values are sized for the demo. An experiment sets its own, and so does auto_size.
defaults:
  - common
  - _self_
  - data: demo
  - features: logmel
  - hmm: fe
  - model: convolutional
  - encoder: tdnn
  - loss: cross_entropy
  - optimizer: adamw
  - scheduler: one_cycle
  - callbacks: none
  - lm: bigram
  - g1: product
  - g2: product
  - search: beam
  - segmentation: uniform
  - knowledge: none
  - trainer: cpu
  - experiment: null
  - debug: null

stages: [hmm, phoneme, generator, tune]  # The stages to run, in order. The architecture page lists them all.
stage: {}  # Stages of your own that take arguments, as NAME: {_target_: module.Class, ...}.
auto_size: null  # Fit the keys that you leave unset to the corpus, by a chain recipe. null: unless you name an experiment, or stages without chain.
ckpt: null  # A checkpoint to start from, in place of the hmm stage.
lexicon: null  # A lexicon file or cmudict, in place of the corpus's own lexicon.
g2p: null  # Guess the pronunciations that the lexicon lacks. null: only with lexicon=cmudict or lm.text.
lexicon_probabilities: null  # Whether a probability follows each word in the lexicon. null: detect it.
seed: 0  # The seed of the weights, the batches, augmentation and tuning.
split: test  # The split to score at the end. dev leaves test unseen, until a rerun with split=test. none trains on all the speech.
skip_unknown_words: false  # Leave out training utterances that have words missing from the lexicon.
max_utterances: null  # A number: use at most this many utterances of each split.

data:
  untranscribed: null  # A folder of audio or a manifest, or a list of them, for the self_training stage.

augment:
  stretch: 0.15  # The largest relative change of duration.
  warp_bands: 1.5  # The largest shift along frequency, in bands.
  gain: 0.3  # The standard deviation of a random change of level, in natural log energy.
  tilt: 0.3  # The same, for smooth changes across the bands.
  band_masks: 2  # SpecAugment: the number of frequency masks in an utterance.
  mask_bands: 5  # The widest frequency mask, in bands.
  time_masks_per_second: 1.0  # SpecAugment: the average number of time masks per second.
  mask_frames: 6  # The longest time mask, in frames.
  own_mean: 0.5  # The probability that mean normalisation (CMN) uses the utterance's mean and not its speaker's.
  vtlp: 0.0  # Vocal tract length perturbation: the largest log of a factor that scales all frequencies.

waveform:  # Augmented copies of the training audio, for the phoneme, chain and ctc stages.
  copies: 0  # Copies of each utterance. 0 turns this off.
  speeds: [0.9, 1.0, 1.1]  # Factors of speed perturbation. An utterance's copies take them in turn.
  noise: 0.35  # The probability that a copy gets noise.
  babble: 0.35  # The probability that it gets babble, made of training utterances.
  room: 0.2  # The probability that it passes through a room.
  min_snr_db: 5.0  # The lowest signal-to-noise ratio.
  max_snr_db: 20.0  # The highest.
  noise_dir: null  # A folder of noise recordings. null: generated noises.
  room_dir: null  # A folder of room impulse responses. null: generated rooms.

cleanup:  # The cleanup stage, for transcripts with errors. Its distances are in units of the typical word's.
  garbage_distance: 2.2  # How far the garbage state lies from every frame. Lower leaves out more.
  garbage_ms: 120.0  # Entering the garbage state costs as much as a typical word of this length.
  skip_ms: 50.0  # Likewise, leaving out a word.
  memberships: false  # true: weigh each word in the loss by noise clustering, as well as leaving out garbage.
  n: 0.25  # The degree of fuzziness of those memberships.
  epochs: 2  # Train a network this long, and align again with it. 0: only the model before aligns.
  min_share: 0.02  # If a smaller share of the words is left out, the stage changes nothing.

chain:  # The chain stage, which trains the network by lattice-free MMI. It also reads model.epochs and model.batch_frames.
  outputs: 500  # The most tied states (senones) that the decision tree may have.
  stride: 3  # Frames of 10 ms in a step. The network gives one output a step.
  chunk_steps: 64  # Steps in a chunk of training speech.
  tolerance: 2  # By how many steps a phone boundary may leave its alignment.
  leak: 0.1  # The probability with which the phone graph jumps to any phone.
  cross_entropy: 0.1  # The weight of cross-entropy beside MMI.
  warmup: 0.05  # The first share of training, which uses cross-entropy alone.
  averaging: 0.05  # The last share of training, over which the weights are averaged.
  adaptation: null  # Adapt to each recording in decoding. The statistics of training count as this many seconds of it.

ctc:  # The ctc stage, which trains the network with no alignments. It also reads model.epochs and model.batch_frames.
  pieces: null  # A number: the units are that many word pieces, and not letters. Unknown words are then not spelt.
  stride: null  # Frames of features in a step. null: as many as make 20 ms.
  epochs: null  # Its own number of epochs, where the chain stage follows. null: model.epochs.
  prior_scale: 0.5  # The power of a label's prior by which the trained model's posterior is divided.

self_training:  # The self_training stage, in which a CTC model learns from data.untranscribed. It also reads model.learning_rate and model.batch_frames.
  epochs: 3  # Over the transcribed and the untranscribed speech together.
  n: 1.0  # The degree of fuzzy entropy over a lattice's paths. 0: the best path alone.
  keep: 1.0  # The share of the utterances that is used, the most confident first.
  garbage: 0.2  # Noise clustering: the share of the words that lie further away than the garbage state. 0: there is none.
  garbage_n: 0.25  # How gradually that state takes over, in units of the typical word's distance.
  words: true  # Add the guesses to a language model that is of the transcripts alone, if words are spelt.

rnnlm:  # The rnnlm stage, which trains a recurrent language model on lm.text to rescore lattices.
  words: 30000  # Its vocabulary. A rarer word keeps the n-gram's probability.
  embedding: 256  # The size of a word's vector.
  hidden: 512  # The size of the GRU's state.
  running_words: 40000000  # How many words training reads, in at most four passes over the text.
  learning_rate: 0.008  # The peak learning rate.
  weight: 0.6  # Its share of a word's cost. The n-gram has the rest.
  beam: 8.0  # The beam of the lattices that it rescores, in units of weights.lm_weight.

words:  # For stages=[words], which trains whole-word HMMs on utterances of one word.
  per_speaker: false  # Give each speaker their own models and checkpoint.
  folds: null  # A number of folds: cross-validate on train and dev, and leave test unseen.
  corruption: 0.0  # The share of training frames to replace by outliers.

passes:  # The multi-pass search, which needs the passes stage.
  use: []  # The coarse levels to search before the full search, from 1, 2 and 3. Level 3 has the fewest phone groups.
  distance: d2  # The distance between two phones. d2 uses the mean of their two confusion rates, and d1 the higher.
  linkage: max  # The distance between two groups. max takes their furthest phones, and min their nearest.
  beam: 60.0  # A word goes on to the next pass if a path through it is this close to the best.
  max_active: 200  # The most hypotheses per frame in a coarse pass.

boundary:
  inputs: network  # network: the encoder's states. deltas: 13 delta MFCCs. spectra: the features.
  dimensions: 32  # The number of principal components of the inputs that are kept.
  context_frames: 4  # Frames of context on each side.
  hidden: 96  # Units of the hidden layer.
  width_frames: 3  # The target falls from 1 at a boundary to 0 at this distance.
  epochs: 4  # Epochs of training.
  learning_rate: 3.0e-3  # The peak learning rate.

segment:
  inputs: network  # network: the encoder's states. cepstra: 13 MFCCs.
  dimensions: 48  # The number of principal components of the inputs that are kept.
  hidden: 192  # Units of the hidden layer.
  dropout: 0.1  # The dropout rate.
  jitter_frames: 1  # How far each edge of a segment may move in training.
  epochs: 8  # Epochs of training.
  learning_rate: 3.0e-3  # The peak learning rate.

anti_phoneme:
  kinds: [sampling]  # Any of sampling, mixture and counter_examples. All are trained, and the systems use the first.
  hidden: 64  # Units of the hidden layer.
  epochs: 6  # Epochs of training. The mixture gets twice as many EM iterations.
  learning_rate: 3.0e-3  # The peak learning rate.
  shift_ms: 30.0  # The least distance by which sampling moves an edge to make a wrong segment.
  max_segments: 30000  # The most segments that the mixture and the counter-examples learn from.
  components: 20  # The number of Gaussians in the mixture.
  neighbours: 40  # Nearest neighbours used to test whether a point is on the class's boundary.
  dist: [1.0]  # How far out counter-examples lie, in radii of the class. Each is tried with each curv, and dev decides.
  curv: [0.0]  # How closely counter-examples follow the boundary's curve.
  outer_test: false  # Drop the counter-examples that fall inside the class.

generator:  # The generator stage learns the operators marked by g1=generator or g1.learn=true. If none is, it learns a generator as g1.
  slopes: 16  # The number of linear pieces in the generator.
  criterion: mmi  # mmi: maximum mutual information. mwer: the expected word errors over N-best lists.
  n_best: 8  # The length of those lists. They also serve mmi when g2 is not the product.
  epochs: 1  # Epochs of training.
  joint: false  # Train the network too. The baseline's network then gets the same MMI epochs.
  learning_rate: 0.05  # The learning rate of the log slopes and of MMI's scales.
  network_learning_rate: 1.0e-4  # The network's learning rate in joint training.
  cross_entropy: 0.1  # The weight of cross-entropy beside MMI in joint training.
  max_frames: 40  # The longest phone, in frames. Lattice-free MMI ignores this key and the next two.
  lm_order: 1  # The order of the n-gram in MMI's graph. A higher order is slower.
  batch_frames: 1500  # Frames of 10 ms in a batch.
  max_batches: 25  # The most batches in an epoch. null: all.

pronunciation:  # The pronunciation stage, which fits a grader to people's scores for phones.
  hidden: 64  # Units of each hidden layer.
  generators: true  # Learn the means over a phone's frames and a word's phones. false: arithmetic means.
  epochs: 15  # Epochs of training.
  learning_rate: 3.0e-3  # The peak learning rate.

timing:  # The timing stage, after which an alignment's boundaries lie between frames and have spreads.
  n: null  # The degree of fuzzy entropy over paths. null: 4 for a network, and 8 for GMMs.
  boundary_weight: 1.5  # The weight of the boundary classifier's log odds.
  labels: null  # A folder of audio with corrected TextGrids, to fit to. That also chooses the two keys above.

tune:
  trials: 30  # Tuning trials for each system.
  lattices: false  # In place of trials, decode dev once and rescore its lattices. It leaves weights.prior_scale as it is.

weights:  # The decoder's weights. The tune stage starts from these.
  lm_weight: 4.0  # The language-model weight.
  word_penalty: 0.0  # The word insertion penalty, in nats.
  prior_scale: 0.5  # The power of the state prior by which each posterior is divided.
  frame_weight: 1.0  # Multi-stack search: the weight of g1 over the frames. It is 0 in the system `segment`.
  segment_weight: 4.0  # Multi-stack search: the weight of the segment classifier.
  anti_weight: 8.0  # Multi-stack search: the weight of the anti-phoneme model.
  length_power: 0.5  # Multi-stack search: the segment classifier's weight grows as the duration to this power.
  phone_penalty: 0.0  # Multi-stack search: the phone insertion penalty, in nats.

hydra:
  help:
    header: |-
      usage: fuzzyasr train [FLAGS] [group=choice ...] [key=value ...]

      Train a recogniser and score it. The same command resumes a stopped run.

      Examples:
        fuzzyasr train experiment=an4_quick run_dir=runs/an4
        fuzzyasr train data=manifest data.train=my.csv encoder=conformer
        fuzzyasr train ckpt=runs/an4/model.ckpt model.init=checkpoint stages=[phoneme,tune] data=fsdd
        fuzzyasr train debug=default

      Common keys:
        run_dir=DIR        where the checkpoint and the report go
        stages=[...]       hmm or ctc, self_training, tied, realign, cleanup, phoneme or chain,
                           passes, boundary, segment, anti_phoneme, generator, tune, knowledge,
                           rnnlm, confidence, pronunciation, dictionary, timing; or words alone
        model.epochs=N     how long the network trains
        split=dev          score dev, and leave test unseen
        seed=N             another random start
