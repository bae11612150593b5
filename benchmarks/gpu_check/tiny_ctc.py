"""Saves a small wav2vec2 with random weights, for the posteriors and ctc stages."""

import json
import string
import sys
from pathlib import Path

import transformers


def save(folder: Path) -> None:
    labels = ["<pad>", "<unk>", "|", "'", *string.ascii_uppercase]
    folder.mkdir(parents=True, exist_ok=True)
    (vocabulary := folder / "vocab.json").write_text(
        json.dumps({x: n for n, x in enumerate(labels)})
    )
    tokenizer = transformers.Wav2Vec2CTCTokenizer(str(vocabulary), bos_token=None, eos_token=None)
    extractor = transformers.Wav2Vec2FeatureExtractor()
    transformers.Wav2Vec2Processor(extractor, tokenizer).save_pretrained(folder)
    sizes = {"hidden_size": 96, "intermediate_size": 192, "num_hidden_layers": 2}
    config = transformers.Wav2Vec2Config(vocab_size=len(labels), conv_dim=[32] * 7, **sizes)
    transformers.Wav2Vec2ForCTC(config).save_pretrained(folder)


if __name__ == "__main__":
    save(Path(sys.argv[1]))
