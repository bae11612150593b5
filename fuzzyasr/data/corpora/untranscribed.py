"""Speech without transcripts, from folders of audio or from manifests."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fuzzyasr.data.corpora.forms.base import AUDIO
from fuzzyasr.data.corpora.forms.folder import recordings_among
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.data.corpora.forms.paths import exists, files_below
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.utils.errors import Problems, listing, require

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Listing(Manifest):
    needed = frozenset({"path"})


def read_untranscribed(
    places: Sequence[Path], root: Path | None, transcribed: Iterable[Utterance]
) -> list[Utterance]:
    """Any texts are ignored. So is the audio that is `transcribed`, lest dev or test be learnt."""
    form, problems = _Listing(root), Problems()
    listed = [u for place in places for u in _listed(form.placed(place), form, problems)]
    require(not problems, f"data.untranscribed: {listing(problems, 5)}")
    taken = {utterance.path.resolve() for utterance in transcribed}
    kept = {(u.path.resolve(), u.part): u for u in listed if u.path.resolve() not in taken}
    if len(kept) < len(listed):
        log.info(
            "data.untranscribed: leaving out %d that are listed twice, or in train, dev or test",
            len(listed) - len(kept),
        )
    require(bool(kept), f"{listing(map(str, places))}: has no audio beside the corpus's own")
    return [replace(u, id=u.id or u.path.name, words=()) for u in kept.values()]


def _listed(place: Path, form: Manifest, problems: Problems) -> Iterator[Utterance]:
    require(exists(place), f"{place}: no such file or folder (data.untranscribed)")
    if place.is_dir():
        yield from (Utterance("", path, ()) for path in recordings_among([*files_below(place)]))
    elif place.suffix.lower() in AUDIO:
        yield Utterance("", place, ())
    else:
        yield from form.read(place, "untranscribed", problems)
