"""A lattice as text, in HTK's and OpenFst's formats."""

import math
import re
from collections.abc import Sequence

from fuzzyasr.utils.backend import Array

_EPSILON = "<eps>"


def slf(
    arcs: Array, words: Sequence[str | None], times: Array, lm_weight: float, word_penalty: float
) -> str:
    """Scores are natural logs, so they and the penalty are the costs with their signs changed."""
    lines = [
        "VERSION=1.0",
        f"base={math.e:.9f} lmscale={lm_weight:.9g} wdpenalty={0 - word_penalty:.9g}",
        f"start=0 end={len(times) - 1}",
        f"N={len(times)} L={len(arcs)}",
        *(f"I={node} t={time:.2f}" for node, time in enumerate(times)),
    ]
    for place, (arc, word) in enumerate(zip(arcs, words, strict=True)):
        # HTK reads a quote at the start of a field as opening a string.
        name = re.sub(r"""^['"]|[\\\s]""", r"\\\g<0>", word) if word else "!NULL"
        scores = f"a={arc['bonus'] - arc['acoustic'] - arc['unknown']:.5f} l={0 - arc['lm']:.5f}"
        lines.append(f"J={place} S={arc['source']} E={arc['target']} W={name} {scores}")
    return "\n".join(lines) + "\n"


def openfst(arcs: Array, words: Sequence[str | None], costs: Array) -> tuple[str, str]:
    """An acceptor in the tropical semiring, and its symbol table."""
    names = [re.sub(r"\s", "_", word) if word else _EPSILON for word in words]
    rows = sorted(zip(arcs["source"].tolist(), arcs["target"].tolist(), names, costs, strict=True))
    text = "".join(
        f"{source}\t{target}\t{name}\t{cost:.5f}\n" for source, target, name, cost in rows
    )
    symbols = enumerate(dict.fromkeys([_EPSILON, *names]))
    final = f"{arcs['target'][-1]}\n" if len(arcs) else ""
    return text + final, "".join(f"{name}\t{number}\n" for number, name in symbols)
