import numpy as np
import pytest
import torch

from fuzzyasr.losses.frames import with_frame_weights
from fuzzyasr.training.chunks.stream import Phones, Stream


def test_the_gradient_is_that_of_a_weighted_sum_over_the_frames():
    logits, labels, weights = (
        torch.randn(5, 3, requires_grad=True),
        torch.arange(5) % 3,
        torch.rand(5),
    )
    loss = torch.nn.CrossEntropyLoss(reduction="none")
    totals = loss(with_frame_weights(logits, weights), labels).sum(), loss(logits, labels) @ weights
    torch.testing.assert_close(*(torch.autograd.grad(total, logits) for total in totals))


@pytest.mark.parametrize("frames", [[0, 3, 4, 11], [5, 9, 10], [11]])
def test_a_slower_copy_has_the_weights_of_the_same_places(frames):
    stream = Stream.__new__(Stream)
    stream.phones = Phones([0], *[np.zeros(3)] * 3, weights=np.arange(6) / 10)
    stream.ends = np.array([[2, 5, 6], [4, 10, 12]])
    assert stream.weights_at(1, np.array(frames)).tolist() == [frame // 2 / 10 for frame in frames]
