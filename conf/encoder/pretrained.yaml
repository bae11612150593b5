# wav2vec2, a relative of it, or Whisper's encoder, for the ctc stage. It needs the extra `pretrained`.
# A null is chosen from the device and the amount of speech.
_target_: fuzzyasr.models.PretrainedNetwork
name: null  # A model on Hugging Face, or a folder.
revision: null  # A commit or tag there. null: the present one, which the run then keeps.
learn: null  # mix: a mix of frozen layers, and convolutions. top: the layers above them. lora: a low-rank change of those. all: every transformer layer.
layers: null  # The frozen layers that are read: several for mix, and else one. 0 is the input of the first.
rank: 16  # lora: the rank of the change.
channels: 256  # mix: the width of the convolutions.
blocks: 3  # mix: their number.
dropout: ${model.dropout}
pad: null  # Whisper: pad each utterance with silence to 30 s, as in its own training.
