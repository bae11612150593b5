"""The checkpoint file: only tensors and plain values, so that reading it runs no code."""

from pathlib import Path
from typing import TypeVar

from fuzzyasr.checkpoint.limits import require_possible
from fuzzyasr.checkpoint.migrations import VERSION, migrated
from fuzzyasr.checkpoint.ngrams import compacted, expanded
from fuzzyasr.graph.packing import pack_lexicon, unpack_lexicon
from fuzzyasr.utils.errors import blamed
from fuzzyasr.utils.specs import Record, require_plain
from fuzzyasr.utils.tensor_files import as_damage, load_tensors, save_tensors

T = TypeVar("T")

FORMAT = "fuzzyasr"
SHIPPED = {"english": Path(__file__).with_name("english.ckpt")}


def located(name: T) -> T | str:
    """The file of a model that comes with the package, unless a file has that name."""
    is_shipped = isinstance(name, str) and name in SHIPPED and not Path(name).is_file()
    return str(SHIPPED[str(name)]) if is_shipped else name


def write(path: Path, content: Record) -> None:
    if "lexicon" in content:
        content = content | {"lexicon": pack_lexicon(content["lexicon"])}
    if "language_model" in content:
        content = content | {"language_model": compacted(content["language_model"])}
    require_plain(content, f"{path} cannot be written: ")
    with blamed(f"{path} cannot be written"):
        require_possible(content)
    save_tensors(path, {"format": FORMAT, "version": VERSION, **content})


def read(path: str | Path) -> Record:
    """The content in the present format. Its "version" stays that of the file."""
    content = load_tensors(located(path), FORMAT, VERSION, "checkpoint")
    with as_damage(path):
        if content["version"] >= 4 and "lexicon" in content:
            content["lexicon"] = unpack_lexicon(content["lexicon"])
        if content["version"] >= 5 and "language_model" in content:
            content["language_model"] = expanded(content["language_model"])
        require_possible(content := migrated(content))
        return content
