"""How a Lightning trainer joins the run's processes, and keeps its checkpoint."""

import pickle
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins import TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy, SingleDeviceStrategy

from fuzzyasr.checkpoint.migrations import VERSION, classifier_state
from fuzzyasr.utils import processes
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.tensor_files import save_tensors


def placement(device: torch.device, gradients: bool) -> dict[str, Any]:
    """A trainer's arguments. DDP averages gradients; a module with none shares its own sums."""
    if device.type == "cuda":
        device = torch.device("cuda", torch.cuda.current_device())
    together = gradients and processes.count() > 1
    return {
        "accelerator": device.type,
        "devices": 1 if device.index is None else [device.index],
        "num_nodes": processes.count() if together else 1,
        # The generator stage leaves the classifier's parameters unused.
        "strategy": DDPStrategy(find_unused_parameters=True)
        if together
        else SingleDeviceStrategy(device),
        "plugins": [_Joined() if together else LightningEnvironment(), _WholeFiles()],
        "use_distributed_sampler": False,
    }


class _WholeFiles(TorchCheckpointIO):
    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any = None
    ) -> None:
        if processes.rank() == 0:
            save_tensors(Path(path), checkpoint | {"fuzzyasr_format": VERSION})

    def load_checkpoint(self, path: Any, *arguments: Any, **keywords: Any) -> dict[str, Any]:
        try:
            checkpoint = super().load_checkpoint(path, *arguments, **keywords)
        except pickle.UnpicklingError:
            raise InputError(
                f"{path}: cannot resume, since a callback, optimiser or scheduler keeps more than "
                "tensors and plain values in its state; delete the file to start the stage again"
            ) from None
        if "fuzzyasr_format" not in checkpoint:
            checkpoint["state_dict"] = classifier_state(checkpoint["state_dict"], "model.")
        return checkpoint


class _Joined(LightningEnvironment):
    """The processes run already. To Lightning, each is a node with one device."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def world_size(self) -> int:
        return processes.count()

    def global_rank(self) -> int:
        return processes.rank()

    def node_rank(self) -> int:
        return processes.rank()

    def local_rank(self) -> int:
        return 0

    def teardown(self) -> None:
        pass
