"""The typed settings of a run. Their values, and what they mean, are in conf/."""

from dataclasses import dataclass

from fuzzyasr.backend import Backend
from fuzzyasr.errors import require
from fuzzyasr.features.augment import Augmentation
from fuzzyasr.features.logmel import LogMel
from fuzzyasr.fuzzy import Operator
from fuzzyasr.search.space import Pruning, Weights


def _above_zero(settings: object, group: str, names: str) -> None:
    for name in names.split():
        value = getattr(settings, name)
        require(value > 0, f"{group}.{name} must be above 0, not {value}")


@dataclass(frozen=True)
class HMMSettings:
    n: float
    states: int
    components: int
    passes: int
    cepstra: int
    floor: float
    variance_floor: float
    batch_frames: int

    def __post_init__(self) -> None:
        _above_zero(self, "hmm", "n states components passes cepstra variance_floor batch_frames")
        require(0 < self.floor < 0.5, f"hmm.floor must be in (0, 0.5), not {self.floor}")
        sizes = (self.components - 1).bit_length() + 1
        require(
            self.passes >= sizes,
            f"hmm.passes must be at least {sizes} to reach {self.components} components",
        )


@dataclass(frozen=True)
class ModelSettings:
    channels: int
    dilations: list[int]
    dropout: float
    triphone_min_count: int | None
    epochs: int
    batch_frames: int
    learning_rate: float
    weight_decay: float
    label_smoothing: float

    def __post_init__(self) -> None:
        _above_zero(self, "model", "channels epochs batch_frames learning_rate")
        require(all(d > 0 for d in self.dilations), "model.dilations must all be above 0")
        for name in ("dropout", "label_smoothing", "weight_decay"):
            value = getattr(self, name)
            require(0 <= value < 1, f"model.{name} must be in [0, 1), not {value}")


@dataclass(frozen=True)
class GeneratorSettings:
    slopes: int
    epochs: int
    joint: bool
    learning_rate: float
    network_learning_rate: float
    cross_entropy: float
    max_frames: int
    lm_order: int
    batch_frames: int

    def __post_init__(self) -> None:
        _above_zero(self, "generator", "slopes epochs learning_rate network_learning_rate")
        _above_zero(self, "generator", "max_frames lm_order batch_frames")


@dataclass(frozen=True)
class TuneSettings:
    trials: int

    def __post_init__(self) -> None:
        _above_zero(self, "tune", "trials")


@dataclass(frozen=True)
class TrainerSettings:
    accelerator: str
    precision: str
    workers: int

    def __post_init__(self) -> None:
        require(
            self.accelerator in ("cpu", "cuda"),
            f"trainer.accelerator must be cpu or cuda, not {self.accelerator}",
        )
        require(
            self.precision in ("auto", "float32", "bfloat16"),
            f"trainer.precision must be auto, float32 or bfloat16, not {self.precision}",
        )
        require(self.workers >= 0, f"trainer.workers must be 0 or more, not {self.workers}")


@dataclass(frozen=True)
class Recipe:
    stages: list[str]
    seed: int
    backend: Backend
    skip_unknown_words: bool
    features: LogMel
    augment: Augmentation
    hmm: HMMSettings
    model: ModelSettings
    generator: GeneratorSettings
    tune: TuneSettings
    search: Pruning
    weights: Weights
    trainer: TrainerSettings
    g1: Operator
    g2: Operator

    def __post_init__(self) -> None:
        order = ["hmm", "phoneme", "generator", "tune"]
        require(
            self.stages[:1] == ["hmm"] and self.stages == [s for s in order if s in self.stages],
            f"stages must start with hmm and keep the order {', '.join(order)}; "
            f"got {', '.join(self.stages) or 'none'}",
        )
        require(0 <= self.seed < 2**32, f"seed must be from 0 to 2^32 - 1, not {self.seed}")
        require(
            "phoneme" in self.stages or "generator" not in self.stages or not self.generator.joint,
            "generator.joint=true needs the phoneme stage",
        )
        require(
            self.generator.max_frames >= self.hmm.states,
            "generator.max_frames must be at least hmm.states",
        )
        require(
            self.hmm.cepstra <= self.features.bands, "hmm.cepstra must not exceed features.bands"
        )
