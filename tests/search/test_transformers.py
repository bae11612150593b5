"""With transformers' own pipeline and models."""

import pytest
import torch
from helpers import CTC_LABELS, tiny_ctc_model

from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
from fuzzyasr.search import build_ctcdecoder

hf = pytest.importorskip("transformers")


def test_the_pipeline_takes_the_stand_in(tmp_path):
    processor, model = tiny_ctc_model(tmp_path / "model")
    waveform, stand_in = torch.randn(4000).numpy(), build_ctcdecoder(list(CTC_LABELS))
    logits = model(**processor(waveform, sampling_rate=16000, return_tensors="pt")).logits[0]
    folder = str(tmp_path / "model")
    pipeline = hf.pipeline("automatic-speech-recognition", folder, decoder=stand_in, device="cpu")
    assert pipeline.type == "ctc_with_lm"
    assert pipeline(waveform)["text"] == stand_in.decode_beams(logits)[0][0] != ""


def test_a_parakeet_model_gives_no_frame_of_padding(tmp_path):
    processor, _ = tiny_ctc_model(tmp_path / "other")
    sizes = {"hidden_size": 16, "intermediate_size": 16, "subsampling_conv_channels": 4}
    encoder = sizes | {"num_hidden_layers": 1, "num_attention_heads": 2}
    config = hf.ParakeetCTCConfig(
        vocab_size=len(CTC_LABELS), pad_token_id=0, encoder_config=encoder
    )
    model, extractor = hf.ParakeetForCTC(config).eval(), hf.ParakeetFeatureExtractor()
    for part in (model, extractor, processor.tokenizer):
        part.save_pretrained(tmp_path / "model")
    front_end = PretrainedCTC.named(str(tmp_path / "model"))
    assert front_end.frame_seconds == pytest.approx(0.08)
    for samples, frames in ((12800, 10), (12960, 11), (12799, 10)):
        waveform = torch.rand(samples) * 2 - 1
        inputs = extractor(waveform.numpy(), sampling_rate=16000, return_tensors="pt")
        assert model.encoder(**inputs, output_attention_mask=True).attention_mask.sum() == frames
        assert len(front_end(waveform, 16000)) == frames
