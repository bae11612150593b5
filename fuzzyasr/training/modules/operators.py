"""The Lightning modules in which the operators learn by gradient."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from fuzzyasr.fuzzy import Operator, PiecewiseLinear
from fuzzyasr.losses.mmi import MMILoss
from fuzzyasr.recognition.system import System
from fuzzyasr.search.nbest_loss import SequenceLoss
from fuzzyasr.training.datamodule import Batch
from fuzzyasr.training.modules.scheduled import ScheduledModule
from fuzzyasr.training.settings.network import GeneratorSettings
from fuzzyasr.tuning.operator_choice import OperatorChoice
from fuzzyasr.utils.backend import frame_mask


class _ByItsLog(nn.Module):
    def forward(self, log_value: Tensor) -> Tensor:
        return log_value.exp()

    def right_inverse(self, value: Tensor) -> Tensor:
        return value.log()


class OperatorModule(ScheduledModule):
    """Learns g1 and g2 within their ranges. A subclass gives `training_step`."""

    def __init__(
        self,
        model: nn.Module,
        operators: Mapping[str, Operator],
        choices: Mapping[str, OperatorChoice],
        criterion: SequenceLoss,
        settings: GeneratorSettings,
    ) -> None:
        super().__init__()
        self.model, self.g1, self.g2 = model, operators["g1"], operators["g2"]
        self.criterion, self.settings = criterion, settings
        self.bounds: dict[Tensor, tuple[float, float] | None] = {}
        self.curves: list[tuple[str, str]] = []
        for slot, choice in choices.items():
            for name, parameter in list(operators[slot].named_parameters()):
                # Where ranges are given, they also say which parameters learn.
                learns = choice.learn and (name in choice.ranges or not choice.ranges)
                parameter.requires_grad_(learns)
                if learns and (ends := choice.ranges.get(name)) and ends[0] > 0:
                    parametrize.register_parametrization(operators[slot], name, _ByItsLog())
                    self.bounds[parameter] = (math.log(ends[0]), math.log(ends[1]))
                elif learns:
                    self.bounds[parameter] = ends
                if learns and parameter.ndim == 0:
                    self.curves.append((slot, name))

    def learnt(self) -> dict[str, Any]:
        """g1 and g2 as plain operators again."""
        for slot, name in self.curves:
            if parametrize.is_parametrized(getattr(self, slot), name):
                parametrize.remove_parametrizations(getattr(self, slot), name)
        return {"g1": self.g1, "g2": self.g2}

    def learning_system(self) -> System | None:
        system = super().learning_system()
        return system and replace(system, g1=self.g1, g2=self.g2)

    @torch.no_grad()
    def step_values(self) -> dict[str, Tensor]:
        """The parameters that learn, each under the name of its curve."""
        operators = {"g1": self.g1, "g2": self.g2}
        values = {
            f"{slot}.{name}": getattr(operators[slot], name).clone() for slot, name in self.curves
        }
        for slot, operator in operators.items():
            if isinstance(operator, PiecewiseLinear) and operator.log_slopes.requires_grad:
                values |= {f"{slot}.slope_{n:02}": x for n, x in enumerate(operator.slopes, 1)}
        return values

    def on_train_epoch_start(self) -> None:
        # Batch statistics stay frozen, since a bucket of like lengths is no fair sample.
        self.model.eval()

    def validation_step(self, batch: Any) -> None:
        self.training_step(batch)

    def on_after_backward(self) -> None:
        # At the edge of a nilpotent norm the slope is infinite. That batch then teaches nothing.
        for parameter in self.parameters():
            if parameter.grad is not None:
                parameter.grad.nan_to_num_(0.0, 0.0, 0.0)

    def on_train_batch_end(self, *_: object) -> None:
        for parameter, ends in self.bounds.items():
            if ends:
                parameter.data.clamp_(*ends)

    def on_train_epoch_end(self) -> None:
        for slot, name in self.curves:
            self.log(f"{slot}.{name}", getattr(getattr(self, slot), name).item())

    def configure_optimizers(self) -> torch.optim.Optimizer:
        rate = self.settings.learning_rate
        groups = [{"params": list(self.criterion.parameters()), "peak": rate}]
        for parameter, ends in self.bounds.items():
            # Adam's steps are about as long as its rate, so that follows the width of the range.
            size = (ends[1] - ends[0]) / 20 if ends else 1.0
            groups.append({"params": [parameter], "peak": rate * size})
        if self.settings.joint:
            network = list(self.model.parameters())
            groups.append({"params": network, "peak": self.settings.network_learning_rate})
        return torch.optim.Adam(groups)


class GeneratorModule(OperatorModule):
    def training_step(self, batch: Batch) -> Tensor:
        with torch.set_grad_enabled(self.settings.joint and self.training):
            costs = self.model(batch.features, batch.lengths)
        steps = self.model.steps(batch.lengths)  # type: ignore[operator]
        last = self.model.log_prior if isinstance(self.criterion, MMILoss) else self.g2
        losses = self.criterion(costs, steps, batch.transcripts, self.g1, last)
        frames = int(batch.lengths.sum())
        loss = losses.sum().float() / frames
        self.record(frames, **{self.settings.criterion: loss})
        if self.settings.joint:
            real = costs[frame_mask(batch.lengths, costs.shape[1])]
            loss = loss + self.settings.cross_entropy * real.gather(1, batch.labels[:, None]).mean()
        return loss
