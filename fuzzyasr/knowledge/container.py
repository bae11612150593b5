"""All the knowledge that a recogniser holds."""

import hashlib
import logging
import math
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from fuzzyasr.features.phonetic.lpc import Frames
from fuzzyasr.graph.units import Units
from fuzzyasr.knowledge import records
from fuzzyasr.knowledge.phones import Spelling
from fuzzyasr.knowledge.rejection import Rejection
from fuzzyasr.knowledge.rules.segment import Rule, Segment
from fuzzyasr.knowledge.rules.top_down import TopDownDecoder
from fuzzyasr.knowledge.sources.base import Source, at_steps, masses_of
from fuzzyasr.knowledge.sources.rescoring import Rescoring
from fuzzyasr.utils.backend import Array
from fuzzyasr.utils.errors import blamed, listing, require
from fuzzyasr.utils.trust import Trust, how_to_trust

log = logging.getLogger(__name__)


class Verdict(NamedTuple):
    rules: float  # the lexical score, from 0 to 1
    combined: float  # with the decoder's confidence
    rejected: bool  # by the combined score


@dataclass(frozen=True, eq=False, repr=False)
class Knowledge:
    top_down: TopDownDecoder
    sources: Mapping[str, Source] = field(default_factory=dict)
    rejection: Rejection = field(default_factory=Rejection)
    rescoring: Rescoring = field(default_factory=Rescoring)
    codeless: Mapping[str, Mapping[str, Tensor]] = field(default_factory=dict)
    """The trained numbers of a user's sources, until `with_code` brings their classes."""
    untrusted: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    """Under "rules" and "sources", the records of code that a checkpoint named in vain."""

    def __post_init__(self) -> None:
        known = [*self.sources, *self.codeless]
        for name in self.rescoring.use:
            require(
                name in known,
                f'no knowledge source "{name}"; there are: {listing(known) or "none"}',
            )

    def using(self, *sources: str, **settings: Any) -> "Knowledge":
        """The same, with these sources in use. The settings are those of `Rescoring`."""
        use = tuple(dict.fromkeys(sources))
        return replace(self, rescoring=replace(self.rescoring, use=use, **settings))

    def with_code(
        self, rules: Mapping[str, Rule] | None = None, sources: Mapping[str, Source] | None = None
    ) -> "Knowledge":
        """Add a user's rules and sources. Each gets the numbers trained under its name, if any."""
        ready, codeless = dict(self.sources), dict(self.codeless)
        for name, source in (sources or {}).items():
            state = ready[name].state_dict() if name in ready else codeless.pop(name, None)
            ready[name] = deepcopy(source)
            if state is not None:
                with blamed(f'source "{name}" does not fit the numbers trained under its name'):
                    ready[name].load_state_dict(state)
        top_down = replace(self.top_down, rules={**self.top_down.rules, **(rules or {})})
        return replace(self, top_down=top_down, sources=ready, codeless=codeless)

    def rescore(
        self,
        costs: Tensor,
        waveform: Tensor,
        rate: int,
        units: Units,
        frames: int | None = None,  # of 10 ms, if a row of `costs` stands for `stride` of them
        stride: int = 1,
    ) -> Tensor:
        """One utterance's costs, (steps, outputs), after the evidence of the sources in use."""
        if not self.in_use or len(costs) == 0:
            return costs
        evidence = {
            name: at_steps(
                masses_of(name, self.sources[name], waveform, rate, frames or len(costs)), stride
            )
            for name in self.in_use
        }
        return self.rescoring(costs, evidence, self.top_down.classes, units)

    def judge(
        self, waveform: Tensor, rate: int, words: Sequence[Spelling], confidences: Sequence[float]
    ) -> list[Verdict]:
        """A verdict on each word of one utterance. Frames count from the start of `waveform`."""
        require(len(words) == len(confidences), f"{len(words)} words need as many confidences")
        if not words:
            return []
        rules = self.checked_top_down.scores(self._segments(waveform, rate, words))
        combined = self.rejection.scores(rules, np.asarray(confidences, float))["combined"]
        rejected = combined < self.rejection.thresholds["combined"]
        return list(map(Verdict, rules.tolist(), combined.tolist(), rejected.tolist()))

    def phone_scores(self, waveform: Tensor, rate: int, words: Sequence[Spelling]) -> Array:
        """The rules' score for each phone of one utterance's words, from 0 to 1."""
        segments = [segment for word in self._segments(waveform, rate, words) for segment in word]
        return self.checked_top_down.phone_scores(segments)

    def _segments(
        self, waveform: Tensor, rate: int, words: Sequence[Spelling]
    ) -> list[list[Segment]]:
        # A piece that was cut from a longer recording can lack a sample of its last frame.
        lacking = math.ceil(max(p.end_frame for w in words for p in w) * rate / 100) - len(waveform)
        if 0 < lacking <= rate // 100:
            waveform = torch.cat([waveform, waveform[-lacking:]])
        decoder = self.checked_top_down
        recording = Frames.of(waveform, rate, decoder.sample_rate)
        return decoder.hypotheses(recording, words)

    def record(self) -> records.Record:
        """Tensors and plain values only."""
        return {
            "top_down": records.pack_top_down(self.top_down),
            "sources": {name: records.pack_source(name, s) for name, s in self.sources.items()}
            | {name: {"kind": None, "state": dict(state)} for name, state in self.codeless.items()},
            "rejection": vars(self.rejection).copy(),
            "rescoring": vars(self.rescoring).copy(),
            "code": {
                kind: dict(self.untrusted.get(kind, {})) | records.pack_code(parts)
                for kind, parts in (("rules", self.top_down.rules), ("sources", self.sources))
            },
        }

    @classmethod
    def from_record(cls, record: records.Record, trust: Trust | None = None) -> "Knowledge":
        """A user's rules and sources are left out unless `trust` allows their names."""
        sources, code, untrusted = record["sources"].items(), {}, {}
        for kind, named in record.get("code", {}).items():
            code[kind], untrusted[kind] = records.unpack_code(named, trust or Trust())
        knowledge = cls(
            records.unpack_top_down(record["top_down"]),
            {name: records.unpack_source(source) for name, source in sources if source["kind"]},
            Rejection(**record["rejection"]),
            Rescoring(**record["rescoring"]),
            {name: source["state"] for name, source in sources if not source["kind"]},
            untrusted,
        )
        return knowledge.with_code(**code)

    @cached_property
    def checked_top_down(self) -> TopDownDecoder:
        """`top_down`, after one warning for each trained rule that has no code."""
        for name in self.top_down.reliabilities:
            if name not in self.top_down.rules:
                self._warn_of("rule", name)
        return self.top_down

    @cached_property
    def in_use(self) -> list[str]:
        for name in self.rescoring.use:
            if name in self.codeless:
                self._warn_of("source", name)
        return [name for name in self.rescoring.use if name in self.sources]

    @cached_property
    def rescoring_key(self) -> tuple[Rescoring, str] | None:
        """Changes with the sources in use, their settings and their numbers."""
        digest = hashlib.sha256()
        for name in self.rescoring.use:
            state = self.sources[name].state_dict() if name in self.sources else self.codeless[name]
            for value in state.values():
                digest.update(repr(value.tolist() if isinstance(value, Tensor) else value).encode())
        return (self.rescoring, digest.hexdigest()) if self.rescoring.use else None

    def __repr__(self) -> str:
        using = listing(self.rescoring.use) or "no source"
        return f"<Knowledge of {len(self.top_down.rules)} rules, using {using}>"

    def _warn_of(self, kind: str, name: str) -> None:
        advice = f"a checkpoint does not hold its code, which knowledge.own_{kind}s gives"
        if record := self.untrusted.get(f"{kind}s", {}).get(name):
            advice += f"; or {how_to_trust(records.code_names(record))}"
        log.warning('%s "%s" is left out: %s', kind, name, advice)
