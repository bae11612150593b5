# A frozen encoder's hidden states, for the classifier. It needs the extra `pretrained`.
name: facebook/wav2vec2-base-960h  # on Hugging Face, or a folder
layers: [5, 6, 7, 8]  # their mean is taken
revision: null  # A commit or tag there. null: the present one, which the checkpoint then keeps.
