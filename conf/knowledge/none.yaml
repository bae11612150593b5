# Knowledge for a trained recogniser. With this choice no source rescores the search.
use: []  # the sources that do
events_only: true  # false: a source speaks at every frame
threshold: 0.5  # the mass of a class from which a frame is an event
trust: 0.9  # the share of a source's masses that is kept; the rest becomes "no decision"
cohort: 50  # candidates for each word, with the right one

# Code from outside the package. A checkpoint keeps only its trained numbers.
own_rules: {}  # NAME: module.function
own_sources: {}  # NAME: module.Class, or NAME: {_target_: module.Class, ARGUMENT: VALUE}

# The rest is read by the knowledge stage alone, and then comes from the checkpoint.
plosives:  # null: leave this source out
  bands_hz: [[150, 500], [1500, 2500], [2500, 3500]]  # whose energies it watches
  absence: 0.3  # the mass of the other phones where no plosive is possible
  steps: 300  # of fitting the trapezoids; 0: as published

broad_classes:  # null: leave this source out
  classes: [silence, vowel, stop, affricate, fricative, nasal, approximant]  # that it tells apart
  channels: 48  # of its network
  steps: 300  # of training

rules:
  # Oppizzi et al.
  - f1_opening
  - burst_peak
  - fricative_slope
  - fricative_flatness
  - fricative_edge
  # This project's.
  - vowel_height
  - vowel_frontness
  - vowel_glide
  - low_f3
  - closure_depth
  - burst_rise
  - aspiration
  - voicing
  - frication
  - sibilance
  - nasal_murmur
  - loudness
  - duration
  - onset_match
  - end_match
  - whole_match
rivals: 6  # wrong words from each training word's cohort, for the wrong histograms
blocks: 20  # of each histogram
fusion2: [0.0, 0.3]  # the lowest phonetic score: the minimum up to one, the mean from the other
loss: 3.4  # the percentage of dev's right words that the thresholds reject

# ARPAbet, which AN4, FSDD and the demo use. The class `silence` is built in.
classes:
  vowel: [AA, AE, AH, AO, AW, AX, AY, EH, ER, EY, IH, IX, IY, OW, OY, UH, UW]
  stop: [P, T, K, B, D, G, DX]
  affricate: [CH, JH]
  fricative: [F, TH, S, SH, HH, V, DH, Z, ZH]
  nasal: [M, N, NG]
  approximant: [L, R, W, Y]
  voiceless_stop: [P, T, K]
  front: [IY, IH, EY, EH]
  alveolar: [T, D]
  opening: [K, G, R]  # raise the F1 of a vowel beside them
