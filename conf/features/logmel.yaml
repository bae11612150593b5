# Log-mel spectra.
sample_rate: 16000  # other rates are resampled
bands: 40  # mel bands
window_ms: 25.0  # a frame is every 10 ms
preemphasis: 0.97
subtract_mean: true  # the speaker's mean spectrum, or the recording's own
