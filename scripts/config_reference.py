"""Prints docs/reference/config.md, from the values and comments in conf/."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

CONF = Path(__file__).parents[1] / "conf"

_COMMANDS = {
    "common": "Every Hydra command",
    "train": "fuzzyasr train",
    "restore": "Commands that start from a checkpoint",
    "eval": "fuzzyasr eval",
    "tune": "fuzzyasr tune",
    "table": "fuzzyasr table",
    "grade": "fuzzyasr grade",
    "audit": "fuzzyasr audit",
}
_GROUPS = (
    "data features hmm model encoder loss optimizer scheduler callbacks lm search segmentation "
    "knowledge trainer logger"
)
_SET_BY_CHOICE = ("data.name", "hmm.rule", "lm.kind", "search.kind", "segmentation.kind")
# The pages on corpora explain these for every choice.
_CORPUS_KEYS = ("data.root", "data.train", "data.dev", "data.test", "data.lexicon", "data.url")
_CORPUS_NOTE = """[Train on your own corpus](../how-to/own-corpus.md#other-layouts) and
[Built-in corpora](corpora.md) describe the choices, with `data.root`, `data.train`, `data.dev`,
`data.test`, `data.lexicon` and `data.url`. Some choices have further keys:"""
# A key with one of these names means the same in every network, so only its value is shown.
_USUAL = ("epochs", "learning_rate", "hidden", "dropout")
_FEW_KEYS = 6  # a choice with no more than this gets a list, and not a table
_SELF_EVIDENT = ("logger", "knowledge")  # their choices' other keys only say what the choice says
_ENTRY = re.compile(r"( *)(\w+):(?: ([^ #].*?))?(?:  # (.*))?")
_HEAD = """# Config reference

Set a key with `key=value`, and select one of a group's choices with `group=choice`.
[Operators](../methods/operators.md) describes the groups `g1` and `g2`. A key that several choices
share is listed once, and `--cfg job` prints every key of a command with its value. In each part,
`epochs`, `hidden` and `learning_rate` are its epochs, hidden units and peak learning rate.

`scripts/config_reference.py` generates this page from the comments in `conf/`.
"""


class Key(NamedTuple):
    name: str
    value: str
    comment: str

    @property
    def needs_row(self) -> bool:
        is_usual = self.name.rpartition(".")[2] in _USUAL and len(self.comment.split()) < 7
        return bool(self.comment) and not is_usual


def _about(path: Path) -> str:
    lines = path.read_text("utf-8").removeprefix("# @package _global_\n")
    return " ".join(re.match(r"(?:# .*\n)*", lines)[0].replace("# ", "").split())


def _keys(path: Path, group: str = "") -> Iterator[Key]:
    parents: list[str] = []
    for line in path.read_text("utf-8").splitlines():
        if entry := _ENTRY.fullmatch(line):
            indent, name, value, comment = entry.groups()
            parents[len(indent) // 2 :] = [name]
            key = ".".join(filter(None, [group, *parents]))
            is_setting = parents[0] not in ("defaults", "hydra", "classes") and name != "_target_"
            if (value or comment) and is_setting and key not in _SET_BY_CHOICE:
                yield Key(key, value or "", comment or "")


def _table(keys: list[Key]) -> list[str]:
    """A row for each key that needs explaining, and then a line of the other keys' values."""
    rows = [
        f"| `{key.name}` | {f'`{key.value}`' if key.value else ''} | {key.comment} |"
        for key in keys
        if key.needs_row
    ]
    others = ", ".join(f"`{key.name}={key.value}`" for key in keys if not key.needs_row)
    table = "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows])
    return [table, f"Also {others}."] if others else [table]


def _unlisted(keys: Iterator[Key], listed: list[Key]) -> list[Key]:
    """The keys with a name, a value or a comment that `listed` lacks. They are added to it."""
    new = []
    for key in keys:
        earlier = [other for other in listed if other.name == key.name]
        has_new_comment = key.comment and all(key.comment != other.comment for other in earlier)
        has_new_value = key.value != "null" and all(key.value != other.value for other in earlier)
        if not earlier or has_new_comment or has_new_value:
            new.append(key)
    listed += new
    return new


def _group(group: str) -> list[str]:
    """Each choice, with those of its keys that an earlier choice has not explained."""
    paths = sorted((CONF / group).glob("*.yaml"), key=lambda p: (-len(p.read_text("utf-8")), p))
    if group == "search":  # the others pass on the beam search's keys
        paths.sort(key=lambda path: path.stem != "beam")
    listed: list[Key] = []
    keys = {path: _unlisted(_keys(path, group), listed) for path in paths}
    if group == "data":
        special = [
            key._replace(comment=f"{key.comment} (`{path.stem}`)") if path != paths[0] else key
            for path in paths
            for key in keys[path]
            if key.name not in _CORPUS_KEYS
        ]
        return [_CORPUS_NOTE, *_table(special)]
    parts = []
    for path in paths:
        about = f"**`{group}={path.stem}`** {_about(path)}".strip()
        if len(keys[path]) > _FEW_KEYS:
            parts += [about, *_table(keys[path])]
        else:
            shown = [key for key in keys[path] if key.comment or group not in _SELF_EVIDENT]
            items = [
                f"- `{key.name}={key.value}`" + (f": {key.comment}" if key.comment else "")
                for key in shown
            ]
            parts += [about, "\n".join(items)] if items else [about]
    return parts


def page() -> str:
    parts = [_HEAD.strip()]
    listed: list[Key] = []
    for name, title in _COMMANDS.items():
        keys = _unlisted(_keys(CONF / f"{name}.yaml"), listed)
        if name == "restore":  # the others repeat a group's keys
            keys = [key for key in keys if key.comment or key.value != "null"]
        parts += [f"## {title}", *_table(keys)]
    for group in _GROUPS.split():
        parts += [f"## {group}", *_group(group)]
    for group in ("experiment", "debug"):
        recipes = [f"| `{p.stem}` | {_about(p)} |" for p in sorted(CONF.glob(f"{group}/*.yaml"))]
        parts += [f"## {group}", "\n".join(["| Choice | Recipe |", "|---|---|", *recipes])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
