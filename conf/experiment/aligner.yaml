# @package _global_
# A forced aligner for a corpus of any language. It trains on all the speech, and scores nothing.
stages: [hmm, phoneme, boundary, dictionary, timing]
split: none
g2p: true
features:
  window_ms: 15.0
hmm:  # Few cepstra and short deltas keep a frame from hearing its neighbours.
  cepstra: 10
  differences: 1
  delta_frames: 1
  components: 16
  passes: 20
  beam: 200.0
  silence_boost: 2.5
  subset_hours: 1.0
model:
  channels: 128
  dilations: [1, 1, 2]
  dropout: 0.0
  triphone_min_count: null
  adaptation: 0.4
  epochs: 20
  max_hours: 25.0
waveform:
  copies: 2
  speeds: [1.0]
  noise: 0.7
  babble: 0.2
  room: 0.1
  min_snr_db: 3.0
  max_snr_db: 25.0
augment:
  stretch: 0.1
  warp_bands: 0.0
  vtlp: 0.1
  band_masks: 0
  time_masks_per_second: 0.0
boundary:
  inputs: spectra
  dimensions: 24
  context_frames: 3
  hidden: 128
  width_frames: 2
  epochs: 2
weights:
  prior_scale: 0.3
