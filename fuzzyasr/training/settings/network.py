"""The settings of the stages that train a network. conf/ has their values and meanings."""

from dataclasses import dataclass
from typing import Literal

from torch.optim import AdamW

from fuzzyasr.alignment.text_fit import ToleranceSettings
from fuzzyasr.losses import CrossEntropy
from fuzzyasr.models import TDNN
from fuzzyasr.utils.errors import above_zero, require
from fuzzyasr.utils.specs import Spec


@dataclass(frozen=True)
class ModelSettings:
    filters: int
    channels: int
    dilations: list[int]
    dropout: float
    triphone_min_count: int | None
    whole_words: int
    epochs: int
    batch_frames: int
    learning_rate: float
    weight_decay: float
    label_smoothing: float
    realign_epochs: int = 10
    init: Literal["scratch", "checkpoint"] = "scratch"
    max_hours: float | None = None
    adaptation: float = 0.0

    def __post_init__(self) -> None:
        above_zero(self, "model", "filters channels epochs realign_epochs")
        above_zero(self, "model", "batch_frames learning_rate max_hours")
        require(self.whole_words >= 0, "model.whole_words must be 0 or more")
        require(all(d > 0 for d in self.dilations), "model.dilations must all be above 0")
        for name in ("dropout", "label_smoothing", "weight_decay", "adaptation"):
            value = getattr(self, name)
            require(0 <= value < 1, f"model.{name} must be in [0, 1), not {value}")

    def epochs_for(self, hours: float) -> int:
        """For that much training speech."""
        if self.max_hours is None:
            return self.epochs
        return min(self.epochs, max(round(self.max_hours / hours), 1))

    def default_encoder(self) -> Spec:
        sizes = {"filters": self.filters, "channels": self.channels, "dilations": self.dilations}
        return Spec.of(TDNN, **sizes, dropout=self.dropout)

    def default_optimizer(self) -> Spec:
        return Spec.of(AdamW, lr=self.learning_rate, weight_decay=self.weight_decay, fused=True)

    def default_loss(self) -> Spec:
        return Spec.of(CrossEntropy, label_smoothing=self.label_smoothing)


@dataclass(frozen=True)
class GeneratorSettings:
    slopes: int
    epochs: int
    joint: bool
    criterion: Literal["mmi", "mwer"]
    n_best: int
    learning_rate: float
    network_learning_rate: float
    cross_entropy: float
    max_frames: int
    lm_order: int
    batch_frames: int
    max_batches: int | None

    def __post_init__(self) -> None:
        above_zero(self, "generator", "slopes epochs learning_rate network_learning_rate")
        above_zero(self, "generator", "n_best max_frames lm_order batch_frames max_batches")


@dataclass(frozen=True)
class ChainSettings:
    outputs: int = 500
    stride: int = 3
    chunk_steps: int = 64
    tolerance: int = 2
    leak: float = 0.1
    cross_entropy: float = 0.1
    warmup: float = 0.05
    averaging: float = 0.05
    adaptation: float | None = None

    def __post_init__(self) -> None:
        above_zero(self, "chain", "outputs stride chunk_steps leak adaptation")
        for name in ("tolerance", "cross_entropy"):
            require(getattr(self, name) >= 0, f"chain.{name} must be 0 or more")
        for name in ("leak", "warmup", "averaging"):
            value = getattr(self, name)
            require(0 <= value <= 1, f"chain.{name} must be from 0 to 1, not {value}")


@dataclass(frozen=True)
class CTCSettings:
    pieces: int | None = None
    stride: int | None = None
    epochs: int | None = None
    prior_scale: float = 0.5

    def __post_init__(self) -> None:
        above_zero(self, "ctc", "pieces stride epochs")
        scale = self.prior_scale
        require(0 <= scale <= 1, f"ctc.prior_scale must be from 0 to 1, not {scale}")


@dataclass(frozen=True)
class SelfTrainingSettings:
    epochs: int = 3
    n: float = 1.0
    keep: float = 1.0
    garbage: float = 0.2
    garbage_n: float = 0.25
    words: bool = True

    def __post_init__(self) -> None:
        above_zero(self, "self_training", "epochs garbage_n")
        require(self.n >= 0, f"self_training.n must be 0 or more, not {self.n}")
        for name in ("keep", "garbage"):
            value = getattr(self, name)
            require(0 <= value <= 1, f"self_training.{name} must be from 0 to 1, not {value}")


@dataclass(frozen=True)
class CleanupSettings(ToleranceSettings):
    memberships: bool = False
    epochs: int = 2
    min_share: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            0 <= self.min_share <= 1, f"cleanup.min_share must be from 0 to 1, not {self.min_share}"
        )
        require(self.epochs >= 0, f"cleanup.epochs must be 0 or more, not {self.epochs}")
