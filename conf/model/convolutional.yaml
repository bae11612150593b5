# The phoneme classifier.
filters: 8  # TDNN: channels of the first convolution over frequency. The second has twice as many.
channels: 96  # TDNN: channels of the convolutions over time.
dilations: [1, 1, 2, 2]  # TDNN: one residual block for each entry, dilated by that many steps of 20 ms.
dropout: 0.1  # The encoder's dropout rate.
triphone_min_count: 8  # A word-internal triphone that occurs this often gets its own unit. null: none does.
whole_words: 0  # This many of the commonest words get units of their own, beside the phones.
adaptation: 0.0  # Adapt to each recording's speaker. Its own statistics get this share in batch normalisation.
init: scratch  # Or checkpoint, to fine-tune the network of ckpt.
epochs: 16  # Epochs of training.
max_hours: null  # Fewer epochs, if the network would otherwise hear more than this many hours in all.
realign_epochs: 10  # Epochs of the first network, in the realign stage.
batch_frames: 2000  # Frames of 10 ms in a batch, for each process.
learning_rate: 4.0e-3  # AdamW's peak learning rate.
weight_decay: 0.05  # AdamW's weight decay.
label_smoothing: 0.0  # The label smoothing of cross-entropy.
