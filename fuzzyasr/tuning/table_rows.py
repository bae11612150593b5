"""The methods that each table compares. A setting's name is its config key."""

import math
from itertools import combinations, product

from fuzzyasr.tuning.pruning_search import Ladders, Method, Point, doubling, sizes

_SIZE: Ladders = {"search.stack_size": sizes(1, 2048)}
_BEAM: Ladders = {"search.beam": doubling(2, 256, 4)}
_LEAST: Ladders = {"search.min_size": sizes(1, 64)}
_DECAY: Ladders = {"search.decay": [0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999]} | _LEAST
_CURVE: Ladders = _LEAST | {
    "search.c1": [1.0, 2.0, 3.0, 4.0, 6.0, 8.0],
    "search.c2": [-3.0, -2.0, -1.0, 0.0, 1.0, 2.0, 3.0, 4.0],
}
_STEP: Ladders = _LEAST | {"search.step_at": doubling(0.004, 0.5, 1)[::-1]}
_OFF = {
    "search.stack_size": None,
    "search.beam": math.inf,
    "search.decay": 1.0,
    "search.merge": "none",
    "search.from_boundary": "none",
    "search.min_size": 1,
}


def _stacks(title: str, ladders: Ladders, merge: str = "none", shape: str = "none") -> Method:
    return Method(title, ladders, [_OFF | {"search.merge": merge, "search.from_boundary": shape}])


_ALL = _SIZE | _BEAM | _DECAY | _CURVE

# The first row that reaches the accuracy is the one that the others are measured against.
STACKS = {
    "beam": _stacks("beam", _BEAM),
    "beam_merge": _stacks("beam + iii (duplicates)", _BEAM, "duplicates"),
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

_ONE_PASS: Ladders = {"search.beam": doubling(16, 256, 4), "search.max_active": sizes(8, 4096)}
_PLAIN: Point = {
    "search.lm_look_ahead": False,
    "search.word_beam": math.inf,
    "search.phone_beam": math.inf,
    "search.phone_frames": 1,
    "search.max_word_ends": None,
    "search.history_beam": math.inf,
    "passes.use": [],
}
_WORDS: Ladders = {"search.word_beam": doubling(8, 256, 4)}
_PHONES: Ladders = {"search.phone_beam": doubling(8, 256, 4)}
_FRAMES = [{"search.phone_frames": frames} for frames in (1, 2, 3)]
_AHEAD = _PLAIN | {"search.lm_look_ahead": True}

LOOK_AHEAD = {
    "beam": Method(
        "beam", {"search.beam": _ONE_PASS["search.beam"]}, [_PLAIN | {"search.max_active": 10_000}]
    ),
    "cap": Method("beam and cap", _ONE_PASS, [_PLAIN]),
    "lm": Method("+ language-model look-ahead", _ONE_PASS, [_AHEAD]),
    "words": Method("+ pruning of word ends", _ONE_PASS | _WORDS, [_PLAIN]),
    "phones": Method(
        "+ phoneme look-ahead", _ONE_PASS | _PHONES, [_PLAIN | variant for variant in _FRAMES]
    ),
    "all": Method(
        "+ all three", _ONE_PASS | _WORDS | _PHONES, [_AHEAD | variant for variant in _FRAMES]
    ),
}

_COARSE: Ladders = {"passes.beam": doubling(4, 128, 1), "passes.max_active": sizes(8, 2048)[::2]}
_USES = [use for count in (1, 2, 3) for use in combinations((1, 2, 3), count)]

# A coarse pass always looks ahead in the language model, so the full one does too.
PASSES = {"P0": Method("P0", _ONE_PASS, [_AHEAD])} | {
    f"P0{''.join(map(str, use))}_{distance}_{linkage}": Method(
        f"{' '.join(f'P{level}' for level in (0, *use))}, {distance}, D{linkage}",
        _ONE_PASS | _COARSE,
        [
            _AHEAD
            | {"passes.use": list(use), "passes.distance": distance, "passes.linkage": linkage}
        ],
    )
    for use, distance, linkage in product(_USES, ("d1", "d2"), ("min", "max"))
}

TABLES = {
    "stacks": STACKS,
    "segmentation": SEGMENTATION,
    "look_ahead": LOOK_AHEAD,
    "passes": PASSES,
}

ANTI_PHONEMES = {
    "none": "none",
    "mixture": "mixture of Gaussians",
    "sampling": "incorrect segment sampling",
    "counter_examples": "counter-examples",
}
