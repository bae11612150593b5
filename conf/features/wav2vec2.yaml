# A pretrained CTC model's posteriors, for stages=[posteriors,...]. It needs the extra `pretrained`.
name: facebook/wav2vec2-base-960h  # on Hugging Face, or a folder
language: null  # For a model with an adapter for each language, such as MMS: its code, such as fra.
revision: null  # A commit or tag there. null: the present one, which the checkpoint then keeps.
