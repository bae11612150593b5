# A factorised TDNN with one step every 30 ms, made for the chain stage.
_target_: fuzzyasr.models.FactorizedTDNN
filters: 32  # Channels of the convolutions over frequency.
channels: 384  # The width of the blocks.
bottleneck: 96  # The width inside a block.
layers: 10  # The number of blocks.
dropout: 0.0  # Training scales each channel by a random factor within 1 ± twice this.
