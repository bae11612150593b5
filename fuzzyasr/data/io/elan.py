"""ELAN's annotation files (.eaf).

A dependent tier is speech only if it is named as speech is, such as `text` or `words`. An
annotation with no times of its own gets an even share of its parent's. The time origin of the
linked sound is added to all times.
"""

import re
import unicodedata
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from fuzzyasr.data.io.text import read_text
from fuzzyasr.data.io.textgrid import Interval, Tier
from fuzzyasr.utils.errors import InputError, listing, require

_Span = tuple[float, float]  # in ms


class ElanDocument(NamedTuple):
    tiers: list[Tier]
    participants: dict[str, str]  # of each tier that has one, or whose ancestor has
    dependent: set[str]  # the tiers that have a parent
    media: list[str]  # the names of the linked files, without folders; sound before video


def read_elan(path: str | Path) -> list[Tier]:
    """Every tier, with the annotations that have text, in order and in the recording's seconds.

    An annotation with no times of its own has its parent's, or an equal share of them.

    Raises:
        InputError: The file is unreadable or faulty, or declares XML entities.
    """
    return read_elan_document(path).tiers


def read_elan_document(path: str | Path, recording: str = "") -> ElanDocument:
    """The times are those of the linked file named `recording`, or else of the first sound."""
    file = _File(path)
    links = file.root.findall("HEADER/MEDIA_DESCRIPTOR")
    links.sort(key=lambda link: not link.get("MIME_TYPE", "").startswith("audio"))
    media = [_file_name(link) for link in links]
    origins = [file.milliseconds(link, "TIME_ORIGIN") or 0.0 for link in links] or [0.0]
    origin = origins[media.index(recording) if recording in media else 0]
    document = ElanDocument([], {}, set(), media)
    elements = {tier.get("TIER_ID"): tier for tier in file.root.findall("TIER[@TIER_ID]")}
    for element in file.root.findall("TIER"):
        rows = sorted(
            (file.span(note), file.lines[note], " ".join(text.split()))
            for note in element.findall("ANNOTATION/*")
            if (text := unicodedata.normalize("NFC", note.findtext("ANNOTATION_VALUE", ""))).strip()
        )
        spans = [
            Interval((a + origin) / 1000, (b + origin) / 1000, text) for (a, b), _, text in rows
        ]
        name = element.get("TIER_ID", "")
        document.tiers.append(Tier(name, spans, [line for _, line, _ in rows]))
        lineage = [element]
        while (parent := elements.get(lineage[-1].get("PARENT_REF"))) not in [None, *lineage]:
            lineage.append(parent)  # type: ignore[arg-type]
            document.dependent.add(name)
        if named := [who for tier in lineage if (who := tier.get("PARTICIPANT", "").strip())]:
            document.participants[name] = named[0]
    return document


def read_elan_tree(path: str | Path) -> Element:
    """The XML itself. A name keeps its prefix as written, as in `xsi:noNamespaceSchemaLocation`."""
    return _File(path).root


def _file_name(link: Element) -> str:
    address = link.get("MEDIA_URL") or link.get("RELATIVE_MEDIA_URL", "")
    return re.split(r"[/\\]", unquote(address))[-1]


class _File:
    """The XML with each element's line, and the times of its annotations."""

    def __init__(self, path: str | Path) -> None:
        self.path, self.lines = path, dict[Element, int]()
        self.root = self._parsed(read_text(path))
        require(self.root.tag == "ANNOTATION_DOCUMENT", f"{path}: not an ELAN file")
        for header in self.root.findall("HEADER"):
            units = listing([header.get("TIME_UNITS", "milliseconds")])
            require(units == "milliseconds", f"{path}: its times are {units}, not milliseconds")
        slots = self.root.findall("TIME_ORDER/TIME_SLOT")
        self._slots = {slot.get("TIME_SLOT_ID"): place for place, slot in enumerate(slots)}
        self._times = np.array([self.milliseconds(slot, "TIME_VALUE") for slot in slots], float)
        self._notes = {n.get("ANNOTATION_ID"): n for n in self.root.findall("TIER/ANNOTATION/*")}
        self._spans: dict[Element, _Span] = {}
        self._shares: dict[Element, tuple[int, int]] = {}  # its place among so many siblings
        for tier in self.root.findall("TIER"):
            self._add_aligned(tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION"))
            self._add_referring(tier.findall("ANNOTATION/REF_ANNOTATION"))

    def _parsed(self, text: str) -> Element:
        builder, parser = TreeBuilder(), expat.ParserCreate()
        blank_lines = text[: len(text) - len(text.lstrip())].count("\n")

        def start(tag: str, attributes: dict[str, str]) -> None:
            self.lines[builder.start(tag, attributes)] = blank_lines + parser.CurrentLineNumber

        def refuse(*_: object) -> None:
            where = f"{self.path}, line {blank_lines + parser.CurrentLineNumber}"
            raise InputError(f"{where}: has a DOCTYPE, which ELAN never writes; remove it")

        parser.StartElementHandler, parser.EndElementHandler = start, builder.end
        parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = builder.data, refuse
        require(bool(text.strip()), f"{self.path}: the file is empty")
        try:
            parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            where = f"{self.path}, line {blank_lines + error.lineno}"
            raise InputError(f"{where}: faulty XML ({expat.ErrorString(error.code)})") from None
        return builder.close()

    def where(self, element: Element) -> str:
        return f"{self.path}, line {self.lines[element]}"

    def milliseconds(self, element: Element, key: str) -> float | None:
        value = " ".join(element.get(key, "").split())
        is_time = re.fullmatch(r"(-?\d{1,12}(\.\d*)?)?", value)
        require(bool(is_time), f'{self.where(element)}: "{value[:40]}" is not a time in ms')
        return float(value) if value else None

    def _add_aligned(self, notes: list[Element]) -> None:
        """A slot with no time is spaced evenly between the tier's slots that have one."""
        pairs = []
        for note in notes:
            names = note.get("TIME_SLOT_REF1"), note.get("TIME_SLOT_REF2")
            for name in names:
                if name not in self._slots:
                    slot = listing([name or ""])
                    raise InputError(f'{self.where(note)}: there is no time slot "{slot}"')
            pairs.append([self._slots[name] for name in names])
        used, places = np.unique(np.array(pairs, int), return_inverse=True)
        times = self._times[used]
        if len(known := np.flatnonzero(~np.isnan(times))):
            times = np.interp(np.arange(len(times)), known, times[known])
        spans = np.nan_to_num(times)[places].reshape(-1, 2).tolist()
        for note, (start, end) in zip(notes, spans, strict=True):
            require(start <= end, f"{self.where(note)}: the annotation ends before it starts")
            self._spans[note] = start, end

    def _add_referring(self, notes: list[Element]) -> None:
        families = defaultdict(list)
        for note in notes:
            families[note.get("ANNOTATION_REF")].append(note)
        for siblings in families.values():
            after = {note.get("PREVIOUS_ANNOTATION"): note for note in siblings}
            chain, last = [], None
            while last in after:
                chain.append(after.pop(last))
                last = chain[-1].get("ANNOTATION_ID")
            ordered = chain if len(chain) == len(siblings) else siblings
            self._shares |= {note: (place, len(ordered)) for place, note in enumerate(ordered)}

    def span(self, note: Element) -> _Span:
        descent: dict[Element, None] = {}
        while note not in self._spans:
            parent = self._notes.get(note.get("ANNOTATION_REF", ""))
            if parent is None or note in descent or note not in self._shares:
                raise InputError(f"{self.where(note)}: the annotation has no parent with times")
            descent[note], note = None, parent
        start, end = self._spans[note]
        for child in reversed(descent):
            place, count = self._shares[child]
            start, end = (start + (end - start) * n / count for n in (place, place + 1))
            self._spans[child] = start, end
        return start, end
