"""Which tiers of a TextGrid or an ELAN file hold what is said, and who says it."""

import logging
import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from fuzzyasr.data.io.textgrid import Tier
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger(__name__)

_UTTERANCES = r"utterances?|sentences?|text|transcript(ion)?s?|tx|orthograph(y|ic)|phrase-txt"
_WORDS = r"words?|ort(-mau)?|word-txt"
_USUAL = f"{_UTTERANCES}|{_WORDS}"
_NOT_SPEECH = re.compile(
    r"(?<![a-z])(translations?|transl|ft|free|gloss(es)?|gls|notes?|comments?|remarks?|ref|segnum|"
    r"gestures?|gaze|events?|noises?|phones?|phonemes?|syllables?|tones?|mau|kan|pos|morph\w*|"
    r"scores|spreads|title)(?![a-z])",
    re.IGNORECASE,
)
_FLEX = re.compile(r"(.+)_((?:transcription|phrase|word)-txt)-.+", re.IGNORECASE)


class SpeechTier(NamedTuple):
    tier: Tier
    speaker: str | None
    has_words: bool  # whether its name says that each interval is a word


def speech_tiers(
    path: Path,
    tiers: Sequence[Tier],
    names: Sequence[str] = (),
    participants: Mapping[str, str] | None = None,
    dependent: Collection[str] = (),
) -> list[SpeechTier]:
    """The tiers in `names`, or else the one that best holds each speaker's words.

    That is a tier with a name such as "utterances", "Ann - utterances" or "tx@Ann", then one that
    has only the speaker's name, and then one of "words". A translation or a comment never is.

    Args:
        path: The file, for messages.
        tiers: All of the file's.
        names: The user's choice, if any.
        participants: The speaker of each tier for which the file names one.
        dependent: The tiers that annotate another, and so are not a speaker's.
    """
    all_names = listing((f'"{tier.name}"' for tier in tiers), 20) or "none"
    which = (
        f"{path}: which tier has the words? It has {all_names}; choose with --tier or data.tiers"
    )
    participants = participants or {}
    if names:
        chosen = [tier for tier in tiers if tier.name in names]
        require(bool(chosen), f'{path}: no interval tier is named "{names[0]}"; it has {all_names}')
    else:
        written = [tier for tier in tiers if tier.intervals]
        chosen = _best(path, written, participants, dependent) if written[1:] else written
        require(bool(chosen) or not written, which)
        # One of two tiers with the same times is likely a translation of the other.
        require(not any(_are_parallel(a, b) for a, b in combinations(chosen, 2)), which)
    speech = []
    for tier in chosen:
        kind, speaker = kind_and_speaker(tier.name)
        if chosen[1:] and not (speaker and _is(_USUAL, kind)):
            speaker = tier.name
        speaker = participants.get(tier.name, speaker)
        speech.append(SpeechTier(tier, speaker or None, _is(_WORDS, kind)))
    return speech


def _best(
    path: Path, tiers: list[Tier], participants: Mapping[str, str], dependent: Collection[str]
) -> list[Tier]:
    ranked: dict[str, dict[int, list[Tier]]] = defaultdict(lambda: defaultdict(list))  # by speaker
    kinds = {tier.name: kind_and_speaker(tier.name)[0] for tier in tiers}
    speakers = {name: participants.get(name) or kind_and_speaker(name)[1] for name in kinds}
    others = [
        tier
        for tier in tiers
        if not (_is(_USUAL, kind := kinds[tier.name]) or _NOT_SPEECH.search(kind))
        and tier.name not in dependent
    ]
    for tier in tiers:
        if _is(_UTTERANCES, kinds[tier.name]):
            ranked[speakers[tier.name]][0].append(tier)
        elif _is(_WORDS, kinds[tier.name]) and not (tier.name in dependent and others):
            ranked[speakers[tier.name]][2].append(tier)
    named, left_out = {*ranked}, []
    for tier in others:
        speaker = speakers[tier.name] or tier.name
        if not named or (speaker == tier.name if speaker in named else speakers[tier.name]):
            ranked[speaker][1].append(tier)
        elif speaker not in named:
            left_out.append(f'"{tier.name}"')
    if left_out:
        log.warning("%s: not taken for speech: the tier(s) %s", path, listing(left_out))
    if "" in ranked and 0 in ranked[""]:  # the words of utterances that name no speaker
        ranked = {speaker: ranks for speaker, ranks in ranked.items() if min(ranks) < 2}
    best = {id(tier) for ranks in ranked.values() for tier in ranks[min(ranks)]}
    return [tier for tier in tiers if id(tier) in best]


def _is(pattern: str, kind: str) -> bool:
    return bool(re.fullmatch(f"({pattern})(-txt)?", kind, re.IGNORECASE))


def kind_and_speaker(name: str) -> tuple[str, str]:
    """MFA writes `SPEAKER - words`, Toolbox `tx@SPEAKER`, and FLEx `SPEAKER_phrase-txt-LANG`."""
    if flex := _FLEX.fullmatch(name):
        return flex[2], flex[1]
    speaker, dash, kind = name.rpartition(" - ")
    if not dash:
        kind, _, speaker = name.partition("@")
    return kind.strip(), speaker.strip()


def _are_parallel(first: Tier, second: Tier) -> bool:
    times = [{interval[:2] for interval in tier.intervals} for tier in (first, second)]
    return 2 * len(times[0] & times[1]) > min(map(len, times))
