"""The methods that each table compares. A setting's name is its config key."""

import math

from fuzzyasr.training.economy import Method, doubling, sizes

_SIZE = {"search.stack_size": sizes(1, 2048)}
_BEAM = {"search.beam": doubling(2, 256, 4)}
_LEAST = {"search.min_size": sizes(1, 64)}
_DECAY = {"search.decay": [0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999]} | _LEAST
_CURVE = _LEAST | {
    "search.c1": [1.0, 2.0, 3.0, 4.0, 6.0, 8.0],
    "search.c2": [-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0],
}
_STEP = _LEAST | {"search.step_at": doubling(0.004, 0.5, 1)[::-1]}
_OFF = {
    "search.stack_size": None,
    "search.beam": math.inf,
    "search.decay": 1.0,
    "search.merge": "none",
    "search.from_boundary": "none",
    "search.min_size": 1,
}


def _stacks(title: str, ladders: dict, merge: str = "none", shape: str = "none") -> Method:
    return Method(title, ladders, [_OFF | {"search.merge": merge, "search.from_boundary": shape}])


_ALL = _SIZE | _BEAM | _DECAY | _CURVE

# The first row that reaches the accuracy is the one that the others are measured against.
STACKS = {
    "beam": _stacks("beam", _BEAM),
    "stack": _stacks("multi-stack", _SIZE),
    "stack_beam": _stacks("multi-stack + i (beam)", _SIZE | _BEAM),
    "stack_decay": _stacks("multi-stack + ii (decay)", _SIZE | _DECAY),
    "stack_merge": _stacks("multi-stack + iii (duplicates)", _SIZE, "duplicates"),
    "stack_exponential": _stacks(
        "multi-stack + iv (exponential)", _SIZE | _CURVE, shape="exponential"
    ),
    "stack_step": _stacks("multi-stack + iv (step)", _SIZE | _STEP, shape="step"),
    "stack_all": _stacks("multi-stack + i, ii, iii, iv", _ALL, "duplicates", "exponential"),
    "beam_histories": _stacks("beam, merged histories", _BEAM, "histories"),
    "stack_histories": _stacks(
        "multi-stack + i, ii, iv, merged histories", _ALL, "histories", "exponential"
    ),
}


def _segmenter(
    title: str, kind: str, steps: range, thresholds: list[float], leak: float = 0.0
) -> Method:
    fixed = {"segmentation.kind": kind, "segmentation.leak": leak}
    return Method(
        title, {"segmentation.p": thresholds[::-1]}, [fixed | {"segmentation.k": k} for k in steps]
    )


SEGMENTATION = {
    "uniform": Method(
        "every k-th frame",
        {"segmentation.k": [8, 7, 6, 5, 4, 3, 2, 1]},
        [{"segmentation.kind": "uniform", "segmentation.p": 0.0, "segmentation.leak": 0.0}],
    ),
    "threshold": _segmenter("thresholding", "threshold", range(1, 5), doubling(0.01, 0.64, 1)),
    "maximum": _segmenter("maximum", "maximum", range(1, 4), [0.0, *doubling(0.01, 0.32, 1)]),
    "lif": _segmenter("integrate-and-fire", "lif", range(1, 5), doubling(0.25, 2.8), 0.02),
}

ANTI_PHONEMES = {
    "none": "none",
    "mixture": "mixture of Gaussians",
    "sampling": "incorrect segment sampling",
    "counter_examples": "counter-examples",
}
