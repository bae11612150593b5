"""Released functions and signatures that have no namesake now, in terms of what replaced them.

The import hook loads this while other modules are half made, so its imports are inside functions.
"""

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from types import ModuleType
from typing import Any

STAGES = "hmm realign phoneme passes boundary segment anti_phoneme generator tune knowledge".split()  # noqa: SIM905
UNTUNED = "the weights were tuned for the system %s, not for %s; fuzzyasr tune is fairer"


def local_weights(front_end: Any) -> list[tuple[int, int]]:
    return front_end.file_stamps()


def read_head(path: Any) -> str:
    from fuzzyasr.data.io.compression import read_chunks
    from fuzzyasr.utils.errors import InputError

    try:
        head = next(read_chunks(path, 1 << 16), b"")
    except (OSError, InputError):
        return ""
    return head.replace(b"\0", b"").decode("ascii", "ignore")


def text_and_lexicon(tokens: Sequence[str], added: Any, own: Any, units: Any) -> tuple[Any, Any]:
    from fuzzyasr.alignment.pronouncer import Pronouncer

    script = Pronouncer(own, units).script(tokens, added)
    return tuple(word for token in script.tokens for word in token.readings[0]), script.lexicon


def build_search(config: Mapping[str, Any], chosen: Collection[str]) -> dict[str, Any]:
    from fuzzyasr.config.composed import Config, Origins
    from fuzzyasr.config.parts import build_method
    from fuzzyasr.search.protocol import BeamSearch

    values = {"anti_phoneme": {"kinds": []}, **config}
    pruning, method = build_method(Config(values, Origins(dict.fromkeys(chosen, ""))))
    return {"search": pruning, "stacks": None if method == BeamSearch() else method}


def facts_of(config: Mapping[str, Any], sets: Sequence[Any]) -> dict[str, str]:
    from pathlib import Path

    from fuzzyasr.runs.output import speech_facts
    from fuzzyasr.utils.files import file_digest

    return {"model": file_digest(Path(config["ckpt"]).expanduser()), **speech_facts(sets)}


def open_run(config: Mapping[str, Any], job: str, label: str, **facts: str) -> Any:
    from fuzzyasr.config.composed import Config
    from fuzzyasr.config.running import build_output

    return build_output(Config.of(config), job).opened(label, facts)


def tdnn_classifier(
    units: Any, bands: int, filters: int, channels: int, dilations: Sequence[int], dropout: float
) -> tuple[Any, Any]:
    """The released arguments of `PhonemeClassifier`, as its present ones."""
    from fuzzyasr.models.encoders.tdnn import TDNN

    return units, TDNN(bands, filters, channels, dilations, dropout)


def adapt_classifier(module: ModuleType) -> None:
    kind = module.PhonemeClassifier
    construct = kind.__init__

    @functools.wraps(construct)
    def with_sizes(self: Any, *arguments: Any, **keywords: Any) -> None:
        if len(arguments) + len(keywords.keys() - {"adaptation"}) > 2:
            arguments, keywords = tdnn_classifier(*arguments, **keywords), {}
        construct(self, *arguments, **keywords)

    def load_state_dict(self: Any, state: Any, *arguments: Any, **keywords: Any) -> Any:
        from fuzzyasr.checkpoint.migrations import classifier_state

        return super(kind, self).load_state_dict(classifier_state(state), *arguments, **keywords)

    kind.__init__, kind.load_state_dict = with_sizes, load_state_dict
    kind.own = property(lambda self: self.correction)
    for name in ("spectral", "entry", "blocks", "unpair", "gap", "dropout"):
        setattr(kind, name, property(lambda self, name=name: getattr(self.encoder, name)))  # type: ignore[misc]


def adapt_recipe(module: ModuleType) -> None:
    def replaces_models(self: Any) -> bool:
        return bool({"phoneme", "segment", "anti_phoneme"} & {*self.stages})

    def makes_stacks(self: Any, held: Iterable[Any]) -> bool:
        return bool(self.stacks) and (self.replaces_models or not any(s.stacks for s in held))

    module.Recipe.replaces_models = property(replaces_models)
    module.Recipe.makes_stacks = makes_stacks


def adapt_config(module: ModuleType) -> None:
    """Under a program's own `hydra.main`, a plain dictionary has that job's overrides."""
    kind, convert = module.Config, module.Config.of

    def of(values: Mapping[str, Any]) -> Any:
        from hydra.core.hydra_config import HydraConfig

        from fuzzyasr.cli.launch import overrides, sweep_folder

        if isinstance(values, kind) or not HydraConfig.initialized():
            return convert(values)
        typed = overrides()
        return kind(values, module.Origins(typed, frozenset(typed), sweep_folder=sweep_folder()))

    kind.of = staticmethod(of)
