sample_rate: 16000  # other rates are resampled
bands: 40
window_ms: 25.0
preemphasis: 0.97
subtract_mean: true  # the speaker's mean spectrum, or the recording's own
