"""A recurrent language model (RNNLM) that is cheap to train and to ask.

- The network is one GRU layer between tied embeddings of the commonest `rnnlm.words`. A rarer word
  keeps the n-gram's cost. Other words get the mean of the two costs, weighted by `rnnlm.weight`.
- Training samples the softmax, and draws its sum to 1, so a word's cost is one inner product. It
  runs half of the sentences on into the next, as speech does.
- Each node of the lattice keeps the state of the best path to it.
"""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from fuzzyasr.utils.errors import require

BOUNDARY, OTHER = range(2)  # the tokens that come before the words: a sentence's edge, a rare word


class RecurrentLanguageModel(nn.Module):
    """One GRU layer between tied word embeddings.

    Training leaves its scores nearly normalised, so a word's cost is one inner product, and needs
    no softmax over the vocabulary.

    Args:
        words: The vocabulary.
        embedding: The size of a word's vector.
        hidden: The size of the state.
    """

    def __init__(self, words: Sequence[str], embedding: int, hidden: int) -> None:
        super().__init__()
        require(min(embedding, hidden) > 0, "embedding and hidden must be above 0")
        self.words = list(words)
        self.vectors = nn.Parameter(0.05 * torch.randn(2 + len(words), embedding))
        self.bias = nn.Parameter(torch.full((2 + len(words),), -math.log(2 + len(words))))
        self.norm = nn.LayerNorm(embedding)
        self.gru = nn.GRU(embedding, hidden)
        self.projection = nn.Linear(hidden, embedding)

    def forward(self, tokens: Tensor, state: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """Read (steps, batch) tokens. Gives (steps, batch, embedding) and the last state."""
        hidden, state = self.gru(self.norm(nn.functional.embedding(tokens, self.vectors)), state)
        return self.projection(hidden), state

    def costs(self, predictions: Tensor, tokens: Tensor) -> Tensor:
        """About -log p of each token, after its row of what `forward` gave."""
        vectors = nn.functional.embedding(tokens, self.vectors)
        return -(predictions * vectors).sum(-1) - self.bias[tokens]

    def sampled_loss(self, text: Tensor, sample: Tensor, chances: Tensor) -> Tensor:
        """An estimate of the mean cost of `text`, (steps, batch), after its first row.

        The loss of Xu et al., "Neural network language modeling with letter-based features and
        importance sampling": Z - 1 stands for log Z, so that Z is drawn to 1 and can be sampled.

        Args:
            text: Tokens.
            sample: Distinct tokens.
            chances: The probability that each had of being in `sample`.
        """
        predictions, targets = self(text[:-1])[0].flatten(0, 1), text[1:].flatten()
        costs = self.costs(predictions.float(), targets)
        place = torch.full_like(self.bias, len(sample), dtype=torch.long)
        place[sample] = torch.arange(len(sample), device=sample.device)
        # The word that was said is counted exactly, whether it is in the sample or not.
        scores = predictions @ self.vectors[sample].T + (self.bias[sample] - chances.log())
        rows = (place[targets] < len(sample)).nonzero()[:, 0]
        scores[rows, place[targets[rows]]] = -1e4
        log_total = torch.logaddexp(scores.logsumexp(1), -costs)
        # Above 0 the penalty turns linear, so that no gradient can explode.
        return (costs + log_total.clamp(max=1).exp() * (log_total.clamp(min=1)) - 1).mean()

    def settings(self) -> dict[str, Any]:
        """The arguments that would build this network again."""
        sizes = {"embedding": self.gru.input_size, "hidden": self.gru.hidden_size}
        return {"words": self.words, **sizes}
