"""The `trainer` group: where a job runs, and what Lightning's `Trainer` is given."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import torch

from fuzzyasr.utils.errors import above_zero, require

OWN_PRECISIONS = ("auto", "float32", "bfloat16")  # any other is Lightning's to read
_MOST_WORKERS = 16


@dataclass(frozen=True)
class TrainerSettings:
    accelerator: Literal["cpu", "cuda", "gpu", "auto"] = "cpu"
    precision: str = "auto"
    workers: int | None = 0  # None: one for each spare core
    strategy: Literal["single", "ddp", "auto"] = "single"
    devices: int | None = None
    stages: list[str] | None = None  # that get `arguments` and the callbacks; None: the network's
    arguments: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        above_zero(self, "trainer", "devices")
        require((self.workers or 0) >= 0, f"trainer.workers must be 0 or more, not {self.workers}")
        require(
            self.strategy == "ddp" or self.devices in (None, 1), "trainer.devices needs trainer=ddp"
        )
        if self.device == "cuda":
            present = torch.cuda.device_count()
            require(present > 0, "trainer=gpu: torch finds no CUDA device")
            require(
                present >= (self.devices or 1),
                f"trainer.devices={self.devices}, but torch finds {present} CUDA device(s)",
            )

    @property
    def device(self) -> str:
        if self.accelerator == "auto":
            return "cuda" if torch.cuda.is_available() else "cpu"
        return "cpu" if self.accelerator == "cpu" else "cuda"

    @property
    def loader_workers(self) -> int:
        spare = min(torch.get_num_threads() - 1, _MOST_WORKERS)
        return spare if self.workers is None else self.workers

    @property
    def process_count(self) -> int:
        return self.devices or (torch.cuda.device_count() if self.device == "cuda" else 2)

    @property
    def lightning_arguments(self) -> dict[str, Any]:
        precision = {} if self.precision in OWN_PRECISIONS else {"precision": self.precision}
        return {**self.arguments, **precision}
