import pytest
import torch
import torchaudio
from torch import nn

from fuzzyasr.graph.units import Units
from fuzzyasr.models import TDNN, Conformer, FactorizedTDNN, PhonemeClassifier
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.models.encoders.contract import encode
from fuzzyasr.models.frame_features import FrameFeatures
from fuzzyasr.utils.batching import padded

LENGTHS = torch.tensor([31, 0, 1, 12, 20])


@pytest.mark.parametrize("stride", [1, 2, 3])
@pytest.mark.parametrize("training", [False, True])
def test_the_conformer_gives_each_utterance_the_states_that_it_gets_alone(stride, training):
    encoder = Conformer(9, 8, 2, 2, 16, kernel_size=5, stride=stride, dropout=0.0).train(training)
    frames = torch.randn(int(LENGTHS.sum()), 9)
    together = encode(encoder, frames, LENGTHS).split(LENGTHS.tolist())
    for utterance, states in zip(frames.split(LENGTHS.tolist()), together, strict=True):
        alone = encode(encoder, utterance, torch.tensor([len(utterance)]))
        torch.testing.assert_close(states, alone, atol=1e-5, rtol=1e-4)


def test_torchaudios_conformer_alone_would_not():
    conformer, steps = torchaudio.models.Conformer(8, 2, 16, 1, 5).eval(), torch.randn(2, 10, 8)
    together = conformer(steps, torch.tensor([10, 6]))[0][1, :6]
    assert not torch.allclose(
        together, conformer(steps[1:, :6], torch.tensor([6]))[0][0], atol=1e-3
    )


def test_the_tdnn_gives_the_same_states_padded_and_packed():
    encoder, features = TDNN(9, 2, 8).eval(), torch.randn(2, 7, 9)
    states = encoder(features, lengths := torch.tensor([7, 4]))
    packed = encode(encoder, torch.cat([features[0], features[1, :4]]), lengths)
    torch.testing.assert_close(torch.cat([states[0], states[1, :4]]), packed)


class EveryThird(nn.Module):
    output_size, stride = 1, 3

    def forward(self, features, lengths):
        assert lengths.min() > 0
        return features[:, ::3]


def test_each_step_of_a_strided_encoder_serves_the_frames_that_it_covers():
    states = encode(EveryThird(), torch.arange(11.0)[:, None], torch.tensor([7, 0, 4]))
    assert states.flatten().tolist() == [0, 0, 0, 3, 3, 3, 6, 7, 7, 7, 10]


def test_the_released_arguments_and_tensor_names_still_make_a_classifier():
    units = Units(("A", "B"))
    model = PhonemeClassifier(units, 9, filters=2, channels=8, dilations=[1], dropout=0.0)
    assert model.encoder.settings() == TDNN(9, 2, 8, [1], 0.0).settings()
    released = {
        key.removeprefix("encoder.").replace("correction", "own"): value + 1
        for key, value in model.state_dict().items()
    }
    model.load_state_dict(released)
    assert model.own.weight.eq(1).all()


@pytest.mark.parametrize(
    ("filters", "stride", "size"), [(4, 3, 9), (4, 2, 40), (0, 3, 9), (4, 1, 13)]
)
def test_the_factorised_tdnn_gives_each_utterance_the_costs_that_it_gets_alone(
    filters, stride, size
):
    encoder = FactorizedTDNN(size, filters, 8, 4, 2, stride=stride)
    model = ChainModel(Units(("A", "B"), 2, chain=True).with_context(), encoder).eval()
    utterances = torch.randn(int(LENGTHS.sum()), size).split(LENGTHS.tolist())
    alone = [FrameFeatures(model, *padded([frames])).costs for frames in utterances]
    assert [len(costs) for costs in alone] == [11, 0, 1, 4, 7]
    torch.testing.assert_close(FrameFeatures(model, *padded(utterances)).costs, torch.cat(alone))


def test_a_block_of_the_factorised_tdnn_is_two_convolutions():
    block, hidden = FactorizedTDNN(9, 0, 8, 4, 1).eval().blocks[0], torch.randn(1, 6, 8)
    first = block.narrow.weight.view(2, 4, 8).permute(1, 2, 0)
    narrow = nn.functional.conv1d(nn.functional.pad(hidden.mT, (1, 0)), first)
    second = block.widen.weight.view(8, 2, 4).mT
    wide = nn.functional.conv1d(nn.functional.pad(narrow, (0, 1)), second, block.widen.bias)
    expected = 0.66 * hidden + block.norm(wide.relu()).mT
    torch.testing.assert_close(block(hidden, torch.ones(1, 6, 1)), expected)
