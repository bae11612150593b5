"""A stand-in for a GPU. Its tensors say that they are on the meta device, but have values.

As with CUDA, they mix with no tensor of the CPU and give no NumPy array. Operations on them are
counted, and so is each time that the host would wait for the device.
"""

import contextlib
from collections import Counter
from unittest import mock

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map, tree_map_only

from fuzzyasr.utils import backend
from fuzzyasr.utils.gpu import dispatch

DEVICE, aten = torch.device("meta"), torch.ops.aten
_INDEXING = (aten.index, aten.index_put, aten.index_put_, aten._index_put_impl_)
_READING = (aten._local_scalar_dense, aten.nonzero, aten.masked_select, aten._unique2, aten.equal)


class Far(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, values):
        layout = {"strides": values.stride(), "dtype": values.dtype, "device": DEVICE}
        far = cls._make_wrapper_subclass(cls, values.shape, **layout)
        far.held = values
        return far

    def __reduce_ex__(self, protocol):
        return self.held.detach().__reduce_ex__(protocol)

    @classmethod
    def __torch_dispatch__(cls, function, types, args=(), kwargs=None):
        return _Operations(Counter()).__torch_dispatch__(function, types, args, kwargs)


class _Operations(TorchDispatchMode):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        kwargs, kind = dict(kwargs or {}), function.overloadpacket
        tensors = [x for x in tree_leaves((args, kwargs)) if isinstance(x, torch.Tensor)]
        far, target = any(isinstance(x, Far) for x in tensors), kwargs.get("device")
        if not far and target != DEVICE:
            return function(*args, **kwargs)
        if target:
            kwargs["device"] = torch.device("cpu")
        free = [args[0], *args[2:3]] if kind in _INDEXING else tensors
        near = [
            x for x in free if isinstance(x, torch.Tensor) and x.ndim and not isinstance(x, Far)
        ]
        assert not (far and near) or kind is aten.copy_, f"{function} mixes devices"
        by_mask = kind in _INDEXING and any(
            x.dtype == torch.bool for x in tree_leaves(args[1]) if x is not None
        )
        if kind is aten.copy_ and not isinstance(args[0], Far):
            self.counts["waits"] += 1
            return function(args[0], args[1].held)
        leaves = far and target not in (None, DEVICE)
        self.counts["waits"] += leaves or kind in _READING or by_mask
        sent = bool(near) or any(not isinstance(x, Far) for x in _indices(kind, args))
        if sent:
            self.counts["uploads"] += 1
            self.counts["blocking uploads"] += not kwargs.get("non_blocking")
        self.counts["launches"] += not function.is_view
        inner, named = tree_map_only(Far, lambda x: x.held, (args, kwargs))
        result = function(*inner, **named)
        if function._schema.is_mutable and isinstance(result, torch.Tensor):
            return kwargs.get("out", args[0])
        return result if leaves else tree_map_only(torch.Tensor, Far, result)


def _indices(kind, args):
    return [x for x in tree_leaves(args[1]) if x is not None] if kind in _INDEXING else []


class _Calls(TorchFunctionMode):
    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, makers = dict(kwargs or {}), (torch.tensor, torch.as_tensor)
        if function is torch.Tensor.new_tensor:
            kwargs = {"dtype": args[0].dtype, "device": args[0].device} | kwargs
            function, args = torch.tensor, args[1:]
        if function in makers and str(kwargs.get("device")) == "meta":
            return function(*args, **kwargs | {"device": None}).to(DEVICE)
        if function is torch.Tensor.tolist:
            return args[0].cpu().tolist()
        if function in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and args[0].is_meta:
            args = args[0], _listed_on_host(args[1]), *args[2:]
        if function is torch.Tensor.__setitem__ and isinstance(args[2], float | int):
            args = *args[:2], torch.tensor(args[2], dtype=args[0].dtype)
        return function(*args, **kwargs)


def _listed_on_host(index):
    """torch would turn a list into a meta tensor, which has no values."""
    if isinstance(index, tuple):
        return tuple(map(_listed_on_host, index))
    return torch.tensor(index, dtype=torch.long) if isinstance(index, list | range) else index


@contextlib.contextmanager
def elsewhere():
    """Yields the counts of "launches", "kernels", "waits", "uploads" and "blocking uploads".

    `backend=auto` means Triton.
    """
    from fuzzyasr.utils.gpu.kernel_triton import Kernel, tensors_in

    counts, launch = Counter(), Kernel.__call__

    def on_values(kernel, grid, *arguments):
        assert all(isinstance(x, Far) for x in tensors_in(arguments))
        counts["kernels"] += 1
        launch(kernel, grid, *tree_map(lambda x: getattr(x, "held", x), arguments))

    with (
        mock.patch.object(Kernel, "__call__", on_values),
        mock.patch.dict(backend._AUTOMATIC, meta="triton"),
        mock.patch.multiple(dispatch, _trusted=set(), _refused=set()),
        _Calls(),
        _Operations(counts),
    ):
        dispatch._say.cache_clear()
        yield counts


@contextlib.contextmanager
def training_elsewhere():
    """The same, and `trainer=gpu` trains there, under Lightning."""
    from lightning.pytorch.accelerators import AcceleratorRegistry, CPUAccelerator

    from fuzzyasr.training.settings.trainer import TrainerSettings

    def device(settings):
        return "cpu" if settings.accelerator == "cpu" else DEVICE.type

    with (
        mock.patch.object(TrainerSettings, "device", property(device)),
        mock.patch.dict(AcceleratorRegistry, meta=AcceleratorRegistry["cpu"]),
        mock.patch.object(CPUAccelerator, "setup_device"),
        mock.patch("torch.optim.adam._device_dtype_check_for_fused"),
        elsewhere() as counts,
    ):
        yield counts
