"""An alignment as a TextGrid."""

import math

from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.cli.aligning.writers.tiers import SLIVER, Track, intervals, renamed, tracks
from fuzzyasr.data.io.textgrid import Interval, PointTier, read_textgrid, textgrid
from fuzzyasr.data.io.times import SPREADS_TIER


def as_textgrid(alignment: Alignment) -> str:
    source = alignment.text_file if alignment.text_suffix == ".textgrid" else None
    is_timed = any(passage.part for passage, _ in alignment.document.passages)
    tiers: dict[str, list[Interval]] = {}
    points = set()
    for track in tracks(alignment):
        words, phones, prefix = track.words, track.phones, track.prefix
        tiers[prefix + "words"] = intervals(
            (w.start, w.end, w.token if alignment.has_spreads else w.text) for w in words
        )
        if phones:
            tiers[prefix + "phones"] = intervals((p.start, p.end, p.text) for p in phones)
            for kind, items in (("word", words), ("phone", phones)):
                scores = ((item.start, item.end, f"{item.score:.2f}") for item in items)
                tiers[f"{prefix}{kind} scores"] = intervals(scores)
        if alignment.has_spreads:
            tiers[prefix + SPREADS_TIER] = _spreads(track, tiers[prefix + "phones"])
            points.add(prefix + SPREADS_TIER)
        if not source and (alignment.has_spreads or alignment.has_speakers or is_timed):
            tiers[prefix + "utterances"] = track.utterances
    carried = read_textgrid(source, points=True) if source else []
    for name, tier in zip(renamed([tier.name for tier in carried], tiers), carried, strict=True):
        tiers[name] = tier.intervals
        if isinstance(tier, PointTier):
            points.add(name)
    ends = [tier[-1].end for tier in tiers.values() if tier]
    seconds = max([alignment.document.whole.seconds, *ends])
    for name, spans in tiers.items():  # programs round a recording's length differently
        if spans and name not in points and seconds - spans[-1].end < SLIVER:
            spans[-1] = spans[-1]._replace(end=seconds)
    return textgrid(tiers, seconds, points)


def _spreads(track: Track, phone_tier: list[Interval]) -> list[Interval]:
    """A point on each boundary that has one, as those of words that were squeezed in do not."""
    by_time: dict[float, float] = {}
    for phone, (start, end, _) in zip(track.phones, phone_tier, strict=True):
        ends = (start, phone.start_spread), (end, phone.end_spread)
        by_time |= {time: spread for time, spread in ends if not math.isnan(spread)}
    return [Interval(time, time, f"{1000 * spread:.1f}") for time, spread in by_time.items()]
