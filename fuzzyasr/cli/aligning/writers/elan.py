"""An alignment as an ELAN file. If the text was one, the new tiers are added to a copy of it."""

import mimetypes
import os
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.cli.aligning.writers.tiers import intervals, renamed, tracks
from fuzzyasr.data.io.elan import read_elan_tree
from fuzzyasr.data.io.textgrid import Interval

_TYPE = "fuzzyasr"
_SCHEMA = "{http://www.w3.org/2001/XMLSchema-instance}noNamespaceSchemaLocation"
_ORDER = ("LICENSE", "HEADER", "TIME_ORDER", "TIER", "LINGUISTIC_TYPE")  # the schema's first
_NOT_XML = re.compile("[\0-\10\13\14\16-\37\ufffe\uffff]")


def as_elan(alignment: Alignment) -> str:
    source = alignment.text_file if alignment.text_suffix == ".eaf" else None
    root = read_elan_tree(source) if source else _empty(alignment.audio)
    tiers: dict[str, tuple[str | None, list[Interval]]] = {}
    for track in tracks(alignment):
        kinds = {} if source else {"utterances": track.utterances}
        kinds["words"] = intervals((word.start, word.end, word.token) for word in track.words)
        kinds["phones"] = intervals((phone.start, phone.end, phone.text) for phone in track.phones)
        tiers |= {track.prefix + kind: (track.speaker, spans) for kind, spans in kinds.items()}
    names = [tier.get("TIER_ID", "") for tier in root.findall("TIER")]
    new_names = dict(zip(names, renamed(names, tiers), strict=True))
    for tier in root.findall("TIER"):
        for key in {"TIER_ID", "PARENT_REF"} & {*tier.attrib}:
            tier.set(key, new_names.get(tier.attrib[key], tier.attrib[key]))
    origin = _link_media(_child(root, "HEADER"), Path(alignment.audio), alignment.folder, source)
    _add_tiers(root, tiers, origin)
    root[:] = sorted(root, key=lambda e: _ORDER.index(e.tag) if e.tag in _ORDER else len(_ORDER))
    ElementTree.indent(root, "    ")
    text = _NOT_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _empty(audio: str) -> Element:
    date = datetime.fromtimestamp(int(Path(audio).stat().st_mtime), UTC).isoformat()
    schema = {_SCHEMA: "http://www.mpi.nl/tools/elan/EAFv3.0.xsd"}
    root = Element("ANNOTATION_DOCUMENT", schema, AUTHOR="", DATE=date, FORMAT="3.0", VERSION="3.0")
    SubElement(root, "HEADER", MEDIA_FILE="", TIME_UNITS="milliseconds")
    return root


def _child(parent: Element, tag: str, **attributes: str) -> Element:
    """The one that is there, or a new one."""
    matches = (e for e in parent.findall(tag) if attributes.items() <= e.attrib.items())
    element = next(matches, None)
    return SubElement(parent, tag, attributes) if element is None else element


def _new_ids(root: Element, attribute: str, prefix: str) -> Iterator[str]:
    ids = (re.fullmatch(rf"{prefix}(\d+)", element.get(attribute, "")) for element in root.iter())
    return (f"{prefix}{n}" for n in count(1 + max((int(m[1]) for m in ids if m), default=0)))


def _add_tiers(
    root: Element, tiers: dict[str, tuple[str | None, list[Interval]]], origin: float
) -> None:
    slot_ids, ids = _new_ids(root, "TIME_SLOT_ID", "ts"), _new_ids(root, "ANNOTATION_ID", "a")
    ends = []
    for name, (speaker, spans) in tiers.items():
        tier = SubElement(root, "TIER", LINGUISTIC_TYPE_REF=_TYPE, TIER_ID=name)
        if speaker:
            tier.set("PARTICIPANT", speaker)
        for start, end, text in spans:
            note = SubElement(SubElement(tier, "ANNOTATION"), "ALIGNABLE_ANNOTATION")
            note.set("ANNOTATION_ID", next(ids))
            SubElement(note, "ANNOTATION_VALUE").text = text
            ends += [(start, "TIME_SLOT_REF1", note), (end, "TIME_SLOT_REF2", note)]
    order = _child(root, "TIME_ORDER")
    for time, key, note in sorted(ends, key=lambda end: end[0]):
        note.set(key, slot := next(slot_ids))
        SubElement(
            order,
            "TIME_SLOT",
            TIME_SLOT_ID=slot,
            TIME_VALUE=str(max(round(1000 * time - origin), 0)),
        )
    _child(root, "LINGUISTIC_TYPE", LINGUISTIC_TYPE_ID=_TYPE, TIME_ALIGNABLE="true")
    last_id = _child(_child(root, "HEADER"), "PROPERTY", NAME="lastUsedAnnotationId")
    last_id.text = str(int(next(ids)[1:]) - 1)


def _link_media(header: Element, audio: Path, folder: Path, source: Path | None) -> float:
    """Add the recording, and make links relative to `folder`. Returns its offset in ms."""
    links = header.findall("MEDIA_DESCRIPTOR")
    links.sort(key=lambda link: not link.get("MIME_TYPE", "").startswith("audio"))
    origin = links[0].get("TIME_ORIGIN", "").strip() if links else ""  # as when it was read
    for link in links:
        if source and (relative := link.get("RELATIVE_MEDIA_URL")):
            link.set("RELATIVE_MEDIA_URL", _relative(source.parent / relative, folder))
    named = (e for e in links if unquote(e.get("MEDIA_URL", "")).endswith(f"/{audio.name}"))
    if (ours := next(named, None)) is None:
        kind = mimetypes.guess_type(audio.name)[0] or "audio/*"
        header.insert(len(links), ours := Element("MEDIA_DESCRIPTOR", MIME_TYPE=kind))
    ours.set("MEDIA_URL", unquote(audio.resolve().as_uri()))  # ELAN does not quote them
    ours.set("RELATIVE_MEDIA_URL", _relative(audio, folder))
    if origin:
        ours.attrib.setdefault("TIME_ORIGIN", origin)
    return float(origin or 0)


def _relative(path: Path, folder: Path) -> str:
    if path.resolve().drive != folder.resolve().drive:
        return path.name
    relative = Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    return relative if relative.startswith("../") else f"./{relative}"
