import pytest
import torch
from torch import nn

from fuzzyasr import InputError
from fuzzyasr.graph.units import Units
from fuzzyasr.models import Conformer, FactorizedTDNN
from fuzzyasr.models.adaptation import adapting, make_adaptable
from fuzzyasr.models.chain import ChainModel

UNITS = Units(("A", "B"), 2, chain=True).with_context()


def test_the_statistics_are_those_of_the_training_frames_and_the_recordings_together():
    trained, recording = 3 * torch.randn(300, 4) + 2, torch.randn(100, 4) - 1
    norm = nn.BatchNorm1d(4).eval()
    norm.running_mean, norm.running_var = trained.mean(0), trained.var(0, correction=0)
    plain, both = norm(recording), torch.cat([trained, recording])
    assert make_adaptable(norm)
    with adapting(0.25):
        adapted = norm(recording)
    torch.testing.assert_close(adapted, (recording - both.mean(0)) / both.std(0, correction=0))
    assert torch.equal(norm(recording), plain)


def test_a_recording_adapts_to_itself_alone_and_leaves_the_model_as_it_was():
    model = ChainModel(UNITS, FactorizedTDNN(9, 4, 8, 4, 2)).eval()
    frames, lengths = torch.randn(100, 9), torch.tensor([60, 40])
    plain, adapted = model.states(frames, lengths), model.with_adaptation(0.5)
    together = adapted.states(frames, lengths)
    torch.testing.assert_close(together[20:], adapted.states(frames[60:], lengths[1:]))
    assert not torch.allclose(together, plain, atol=0.01)
    assert torch.equal(model.states(frames, lengths), plain)


def test_an_encoder_without_batch_normalisation_is_refused():
    with pytest.raises(InputError, match="batch normalisation"):
        ChainModel(UNITS, Conformer(9, 8, 1, 2, 16)).with_adaptation(20)
