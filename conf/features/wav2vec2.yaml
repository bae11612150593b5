# A pretrained CTC model's posteriors, for stages=[posteriors,...]. It needs the extra `pretrained`.
name: facebook/wav2vec2-base-960h  # on Hugging Face, or a folder
