"""Refuses a checkpoint's impossible strides, rates and sizes before anything is built of them."""

from collections.abc import Iterator, Mapping
from typing import Any

from torch import Tensor

from fuzzyasr.checkpoint.registry import BUILT_IN, LANGUAGE_MODELS, MODELS, PARTS
from fuzzyasr.data.io.sound_files import HIGHEST_RATE, LOWEST_RATE
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.models.hmm_scorers import PhoneScorer, WordScorer
from fuzzyasr.utils.errors import require
from fuzzyasr.utils.specs import Record
from fuzzyasr.utils.trust import TARGET

_SECTIONS = ("features", "models", "parts", "rnnlm", "knowledge", "systems", "search", "spelling")
# Long lists, and records whose keys a user may choose.
_NO_SIZES = {"state", "tying", "triphones", "code", "g1", "g2", "origin", "durations", "blocks"}
_WHOLE_NUMBERS = {
    "sample_rate": (LOWEST_RATE, HIGHEST_RATE),
    "stride": (1, 100),
    "dilations": (1, 10_000),
    "context_frames": (0, 1000),
    "states": (1, 1000),
    "layers": (0, 1000),
    "differences": (0, 10),
    "reach": (1, 100),
    "order": (0, 32),
    "phone_frames": (1, 1000),
    "max_frames": (1, 100_000),
    **dict.fromkeys(("max_active", "max_word_ends", "stack_size"), (1, 2**63 - 1)),
    **dict.fromkeys(("bands", "size", "input_size", "cepstra"), (0, 1 << 17)),
}
_NUMBERS = {"window_ms": (1, 1000), "frame_seconds": (0.001, 1), "preemphasis": (-2, 2)}
# Of a layer. One that is wider than this must show in the saved tensors.
_USUAL_WIDTH = 4096
_WIDTHS = (
    *("inputs", "filters", "channels", "bottleneck", "width", "feed_forward"),
    *("kernel_size", "hidden", "embedding", "components", "units"),
)


def require_possible(content: Record) -> None:
    """The settings of a user's own classes are left to those."""
    for section in _SECTIONS:
        for path, value, widest in _settings(content.get(section), (section,), _USUAL_WIDTH):
            limits = _WHOLE_NUMBERS | _NUMBERS | dict.fromkeys(_WIDTHS, (0, widest))
            if path[-1] in limits and path != ("features", "states"):  # those number its layers
                (low, high), is_whole = limits[path[-1]], path[-1] not in _NUMBERS
                require(
                    low <= value <= high and (isinstance(value, int) or not is_whole),
                    f"{'.'.join(path)} must be a {'whole ' if is_whole else ''}number "
                    f"from {low:,} to {high:,}, not {value}",
                )


def require_fitting(content: Record, feature_size: int) -> None:
    """Each built-in model must take frames of the size that it is given."""
    for model in content["models"]:
        if model["kind"] in MODELS and (observer := model["settings"].get("observer")):
            given, taken = observer["cepstra"] * (1 + observer["differences"]), observer["scale"]
            require(
                taken.numel() in (1, given),
                f"the HMMs take {taken.numel()} values a frame, but their cepstra give {given}",
            )
    for path, value, _ in _settings(content["models"], ("models",), 0):
        require(
            path[-2:] != ("encoder", "input_size") or value == feature_size,
            f"the network takes {value} features a frame, but the front end gives {feature_size}",
        )


def require_matching_units(model: AcousticModel) -> None:
    """The search reads a model's outputs by its units, and its kernels check no index."""
    units = model.units
    emissions: list[Any]
    if type(model) is PhoneScorer:
        emissions, outputs = [model.emissions], model.emissions.states
    elif type(model) is WordScorer:
        emissions = [hmm.emissions for hmm in model.words]
        outputs = 1 + len(model.words)
    else:
        return  # a network is built to the size of its units, and its tensors must fit that
    require(
        outputs == units.output_count,
        f"the HMMs have {outputs} outputs, but their units call for {units.output_count} "
        f"(units.states is {units.states})",
    )
    observer = model.observer
    cepstra = observer.cepstra * (1 + observer.differences)
    given = cepstra if observer.codebook is None else len(observer.codebook.centres)
    for _, taken in (part.form for part in emissions):
        require(taken == given, f"the HMMs take {taken} values, but their observer gives {given}")


def _settings(
    value: Any, path: tuple[str, ...], widest: int
) -> Iterator[tuple[tuple[str, ...], float, int]]:
    """Each number with its keys, and the longest side of any tensor that is saved with it."""
    if isinstance(value, int | float):
        yield path, value, widest
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _settings(item, path, widest)
    elif isinstance(value, Mapping) and _is_built_in(value, path):
        tensors = value["state"].values() if isinstance(value.get("state"), Mapping) else ()
        widest = max([widest, *(n for t in tensors if isinstance(t, Tensor) for n in t.shape)])
        for key in value.keys() - _NO_SIZES:
            yield from _settings(value[key], (*path, str(key)), widest)


def _is_built_in(record: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    if TARGET in record:
        return BUILT_IN.allows(record[TARGET])
    is_module = path in (("models",), ("parts",), ("rnnlm", "network"))
    return not is_module or record["kind"] in MODELS | PARTS | LANGUAGE_MODELS
