"""A model on Hugging Face or in a folder. Its weights are no part of a checkpoint."""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch
from torch import Tensor

from fuzzyasr.utils.cpu import cache_few_kernels
from fuzzyasr.utils.errors import InputError, require
from fuzzyasr.utils.files import file_digest

_NO_HEAD = "has no trained CTC head; to train a network on its hidden states, use features=encoder"


class HubModel(NamedTuple):
    name: str
    revision: str | None = None
    language: str | None = None  # of a model with an adapter for each, such as MMS

    def pinned(self) -> "HubModel":
        """With the commit that it stands for now. A folder has none."""
        if Path(self.name).is_dir():
            return self
        self.part("AutoConfig")  # which says clearly if there is no such model
        file = _library(self.name).utils.cached_file(
            self.name, "config.json", revision=self.revision
        )
        commit = Path(file).parent.name
        return self._replace(revision=commit) if re.fullmatch("[0-9a-f]{40}", commit) else self

    def folder_digest(self) -> str | None:
        """Of a folder's weights; None for a model on the hub."""
        files = sorted(Path(self.name).glob("*.safetensors"))
        return "".join(map(file_digest, files)) or None

    def part(self, kind: str) -> Any:
        """Its `AutoConfig`, `AutoFeatureExtractor` or `AutoTokenizer`."""
        return _part(kind, self.name, self.revision, self.language)

    def network(self, kind: str, device: torch.device, **changes: Any) -> Any:
        return _network(self, kind, device, **changes)

    def inputs(
        self, waveform: Tensor, dtype: torch.dtype = torch.float32, **options: Any
    ) -> dict[str, Tensor]:
        extractor = self.part("AutoFeatureExtractor")
        waveform = waveform / waveform.abs().max()  # the model's own scaling has a fixed floor
        options |= {"sampling_rate": extractor.sampling_rate, "return_tensors": "pt"}
        inputs = dict(extractor(waveform.cpu().numpy(), **options))
        if "input_values" in inputs:  # samples, with no padding to mask
            inputs.pop("attention_mask", None)
        return {
            key: value.to(waveform.device, dtype if value.is_floating_point() else None)
            for key, value in inputs.items()
        }


@cache
def _part(kind: str, name: str, revision: str | None, language: str | None) -> Any:
    options = {"target_lang": language} if language and kind == "AutoTokenizer" else {}
    return _loaded(kind, name, revision=revision, **options)


@cache
def _network(model: HubModel, kind: str, device: torch.device, **changes: Any) -> Any:
    options = {"revision": model.revision, "use_safetensors": True}
    changes = {"dtype": torch.float32, "output_loading_info": True} | changes
    network, loading = _loaded(kind, model.name, **options, **changes)
    require(
        not any(key.startswith(("lm_head", "ctc_head")) for key in loading["missing_keys"]),
        f"{model.name}: {_NO_HEAD}",
    )
    if model.language:
        try:
            network.load_adapter(model.language, **options)
        except (OSError, ValueError, TypeError, ImportError):
            raise InputError(f'{model.name}: has no adapter for "{model.language}"') from None
    return network.to(device)


def _loaded(kind: str, name: str, **options: Any) -> Any:
    """A checkpoint can name the model, so neither its code nor a pickle may run."""
    try:
        return getattr(_library(name), kind).from_pretrained(
            name, trust_remote_code=False, **options
        )
    except InputError:
        raise
    except (OSError, ValueError, TypeError, KeyError) as error:
        cause = [*str(error).splitlines(), ""][0]
        at = f" at revision {options['revision']}" if options.get("revision") else ""
        raise InputError(f"{name}: cannot be loaded{at} ({cause})") from None


def _library(name: str) -> Any:
    try:
        import transformers
    except ImportError:
        raise InputError(f"{name} needs the extra: pip install '.[pretrained]'") from None
    cache_few_kernels()
    torch.backends.cuda.enable_cudnn_sdp(False)  # it builds a kernel for each length of speech
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    return transformers
