"""A lattice as text, in HTK's and OpenFst's formats."""

import math
import re
from collections.abc import Sequence

from fuzzyasr.utils.backend import Array

_EPSILON, _NULL = "<eps>", "!NULL"


def slf(
    arcs: Array, words: Sequence[str | None], times: Array, lm_weight: float, word_penalty: float
) -> str:
    """Scores are natural logs, so they and the penalty are the costs with their signs changed."""
    names = _renamed(words, _NULL)
    # HTK reads a quote at the start of a field as opening a string.
    names = [re.sub(r"""^['"]|[\\\s]""", r"\\\g<0>", name) for name in names]
    entering: list[dict[str, list[int]]] = [{} for _ in times]
    for place, target in enumerate(arcs["target"].tolist()):
        entering[target].setdefault(names[place], []).append(place)

    nodes, links, number = list[float](), list[str](), list[int]()

    def add_node(time: float, places: Sequence[int]) -> int:
        for place in places:
            arc = arcs[place]
            acoustic = arc["bonus"] - arc["acoustic"] - arc["unknown"]
            ends = f"S={number[arc['source']]} E={len(nodes)}"
            links.append(f"{ends} W={names[place]} a={acoustic:.5f} l={0 - arc['lm']:.5f}")
        nodes.append(time)
        return len(nodes) - 1

    # HTK wants one word on all the links into a node. Several each get a node, and meet after it.
    for time, by_word in zip(times.tolist(), entering, strict=True):
        shared = by_word.pop(_NULL if len(by_word) != 1 else next(iter(by_word)), [])
        apart = [add_node(time, places) for places in by_word.values()]
        number.append(add_node(time, shared))
        links += (f"S={node} E={number[-1]} W={_NULL} a=0 l=0" for node in apart)
    lines = [
        "VERSION=1.0",
        f"base={math.e:.9f} lmscale={lm_weight:.9g} wdpenalty={0 - word_penalty:.9g}",
        f"start=0 end={len(nodes) - 1}",
        f"N={len(nodes)} L={len(links)}",
        *(f"I={node} t={time:.2f}" for node, time in enumerate(nodes)),
        *(f"J={place} {link}" for place, link in enumerate(links)),
    ]
    return "\n".join(lines) + "\n"


def openfst(arcs: Array, words: Sequence[str | None], costs: Array) -> tuple[str, str]:
    """An acceptor in the tropical semiring, and its symbol table."""
    names = [re.sub(r"\s", "_", name) for name in _renamed(words, _EPSILON)]
    rows = sorted(zip(arcs["source"].tolist(), arcs["target"].tolist(), names, costs, strict=True))
    text = "".join(
        f"{source}\t{target}\t{name}\t{cost:.5f}\n" for source, target, name, cost in rows
    )
    symbols = enumerate(dict.fromkeys([_EPSILON, *names]))
    final = f"{arcs['target'][-1]}\n" if len(arcs) else ""
    return text + final, "".join(f"{name}\t{number}\n" for number, name in symbols)


def _renamed(words: Sequence[str | None], nothing: str) -> list[str]:
    """A word that is spelt like the format's name for no word gains an underscore."""
    other, used = f"{nothing}_", set(words)
    while other in used:
        other += "_"
    return [other if word == nothing else word or nothing for word in words]
