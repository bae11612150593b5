"""Paths and names on the command line, which Hydra's grammar would refuse or turn into numbers."""

import os
import re

_TEXT_KEYS = re.compile(
    r"\+{0,2}(run_dir|cache_dir|ckpt|lexicon|noise|room|lm\.(path|text)|waveform\.\w+_dir"
    r"|data\.(root|train|dev|test|untranscribed|lexicon|speaker|held_out|tiers)"
    r"|(features|encoder)\.(name|revision)"
    r"|wandb\.(project|entity|group))"
)
_PLAIN = re.compile(r"[\w/.:+@%-]+", re.ASCII)
_TYPED = re.compile(r"(?i)[-+]?([\d_]*\.?[\d_]+\.?(e[-+]?\d+)?|inf|nan)|true|false")
_HYDRAS = re.compile(r"""['"].*|.*\$\{.*|(choice|glob|range)\(.*\)|\[]|null|""")


def as_typed(override: str, sweeps: bool = False) -> str:
    """Quote the value of a key that takes text, unless it is a list, a sweep or already quoted.

    >>> [as_typed(x) for x in ("run_dir=2024_01", "data.train=[é.csv,b.csv]", "seed=1")]
    ["run_dir='2024_01'", "data.train=['é.csv',b.csv]", 'seed=1']
    """
    key, equals, value = override.partition("=")
    if not (equals and _TEXT_KEYS.fullmatch(key)) or _HYDRAS.fullmatch(value):
        return override
    whole = key.endswith("_dir") or os.path.exists(value)  # noqa: PTH110 (Path's can raise)
    if not whole and (sweeps or value.startswith("[")) and re.search("['\"]|],", value):
        return override
    if not whole and value.startswith("[") and value.endswith("]"):
        return f"{key}=[{_items(value[1:-1])}]"
    return f"{key}={_items(value) if sweeps and not os.path.exists(value) else _quoted(value)}"  # noqa: PTH110


def _items(text: str) -> str:
    return ",".join(_quoted(item.strip()) for item in text.split(","))


def _quoted(text: str) -> str:
    if _PLAIN.fullmatch(text) and not _TYPED.fullmatch(text):
        return text
    text = re.sub(r"\\([ ,=:()\[\]{}])", r"\1", text)  # as Hydra reads its own escapes
    return "'" + re.sub(r"(\\*)('|$)", lambda m: 2 * m[1] + "\\'" * bool(m[2]), text) + "'"
