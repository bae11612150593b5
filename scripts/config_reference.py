"""Prints docs/reference/config.md, from the values and comments in conf/."""

import re
from collections.abc import Iterator
from pathlib import Path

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
_ENTRY = re.compile(r"( *)(\w+):(?: ([^ #].*?))?(?:  # (.*))?")
_HEAD = """# Config reference

Set a key with `key=value`, and select one of a group's choices with `group=choice`. Under each
choice, only the keys that its file sets or explains are listed.
[Operators](../methods/operators.md) describes the groups `g1` and `g2`, and
[Commands](commands.md#overrides) explains the syntax.

This page is generated from the comments in `conf/`, by
`python scripts/config_reference.py > docs/reference/config.md`.
"""


def _about(path: Path) -> str:
    lines = path.read_text("utf-8").removeprefix("# @package _global_\n")
    return " ".join(re.match(r"(?:# .*\n)*", lines)[0].replace("# ", "").split())


def _keys(path: Path, group: str = "") -> Iterator[str]:
    parents: list[str] = []
    for line in path.read_text("utf-8").splitlines():
        if entry := _ENTRY.fullmatch(line):
            indent, name, value, comment = entry.groups()
            parents[len(indent) // 2 :] = [name]
            if (value or comment) and parents[0] not in ("defaults", "hydra", "classes"):
                key = ".".join(filter(None, [group, *parents]))
                if key in _SET_BY_CHOICE:
                    continue
                yield f"| `{key}` | {f'`{value}`' if value else ''} | {comment or ''} |"


def _table(rows: list[str]) -> list[str]:
    return ["\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows])] if rows else []


def page() -> str:
    parts = [_HEAD.strip()]
    for name, title in _COMMANDS.items():
        rows = list(_keys(CONF / f"{name}.yaml"))
        if name == "restore":  # the others repeat a group's keys
            rows = [row for row in rows if not row.endswith("`null` |  |")]
        parts += [f"## {title}", *_table(rows)]
    for group in _GROUPS.split():
        parts.append(f"## {group}")
        listed: set[str] = set()
        for path in sorted((CONF / group).glob("*.yaml"), key=lambda p: (-p.stat().st_size, p)):
            rows = [row for row in _keys(path, group) if row not in listed]
            listed.update(rows)
            parts += [f"**`{group}={path.stem}`** {_about(path)}".strip(), *_table(rows)]
    for group in ("experiment", "debug"):
        recipes = [f"| `{p.stem}` | {_about(p)} |" for p in sorted(CONF.glob(f"{group}/*.yaml"))]
        parts += [f"## {group}", "\n".join(["| Choice | Recipe |", "|---|---|", *recipes])]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(page(), end="")
