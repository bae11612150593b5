import pytest
import torch

from fuzzyasr.lm.recurrent import RecurrentLanguageModel


def test_the_sampled_loss_is_on_average_the_cost_plus_the_sum_less_one():
    model = RecurrentLanguageModel(list("abcdefgh"), 4, 6).requires_grad_(False)
    model.bias -= 0.7  # so that no sample's sum reaches e, where the penalty turns linear
    text, chances = torch.randint(10, (5, 3)), torch.linspace(0.5, 1.0, 10)
    scores = model(text[:-1])[0].flatten(0, 1) @ model.vectors.T + model.bias
    exact = (scores.exp().sum(1) - 1 - scores[range(12), text[1:].flatten()]).mean().item()
    samples = [(torch.rand(10) < chances).nonzero()[:, 0] for _ in range(400)]
    losses = torch.stack([model.sampled_loss(text, sample, chances[sample]) for sample in samples])
    assert losses.std() > 0.02 and losses.mean().item() == pytest.approx(exact, abs=0.015)
    assert model.sampled_loss(text, torch.arange(10), torch.ones(10)) == pytest.approx(exact)
