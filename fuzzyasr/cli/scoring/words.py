"""The word and character error rates of anyone's hypotheses."""

import argparse
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from fuzzyasr.cli.console import check_output
from fuzzyasr.data.normalisers import NORMALISERS
from fuzzyasr.data.transcripts import Transcript, transcript_file
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.evaluation.scored_texts import Hypotheses, read_reference
from fuzzyasr.metrics.rates import ErrorRates, rates_of, scored
from fuzzyasr.metrics.scores import Results, Scored
from fuzzyasr.metrics.significance import corrected, difference, verdict, wer_text
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.files import write_text

GROUPINGS = ("utterance", "speaker")


def scores(arguments: argparse.Namespace) -> dict[str, Any]:
    """The report. As in a run's metrics.json, the first hypothesis's rates are also its own."""
    normalise, costs = arguments.normalise or "standard", arguments.costs or "sclite"
    reference = read_reference(transcript_file(arguments.reference, is_reference=True))
    files = {path: transcript_file(path, is_reference=False) for path in arguments.hypotheses}
    if arguments.report:
        check_output(arguments.report, [reference.path, *files.values()])
    systems = {path: reference.hypotheses(file) for path, file in files.items()}
    utterances = list(reference.transcripts.values())
    if arguments.only_shared:
        utterances = [u for u in utterances if all(u.id in s.transcripts for s in systems.values())]
        require(bool(utterances), f"{reference.path}: no utterance is in every hypothesis")
    speakers = _speakers(utterances, reference.path) if arguments.by == "speaker" else None

    rows = {
        path: [
            scored(u, system.transcripts.get(u.id) or u._replace(text=""), normalise, costs)
            for u in utterances
        ]
        for path, system in systems.items()
    }
    rates = {path: rates_of(rows[path], speakers) for path in systems}
    baseline, *others = rates.values()
    require(
        any(row.utterance.words for row in rows[arguments.hypotheses[0]]),
        f"{reference.path}: has no words to score",
    )
    entries = [
        {"path": str(path), "part": _part(path, system)}
        | _rates(rates[path])
        | _remarks(reference.transcripts, system, rows[path])
        for path, system in systems.items()
    ]
    tests = corrected([other.against(baseline) for other in others])
    for entry, test in zip(entries[1:], tests, strict=True):
        entry["paired"] = test._asdict()
    report = {key: entries[0][key] for key in ("wer", "wer_interval", "cer", "cer_interval")} | {
        "reference": {
            "path": str(arguments.reference),
            "part": utterances[0].column,
            "utterances": len(reference.transcripts),
        },
        "utterances": len(utterances),
        "only_shared": arguments.only_shared,
        "normalise": normalise,
        "costs": costs,
        "by": arguments.by or "utterance",
        "groups": len(baseline.words),
        "hypotheses": entries,
    }
    if arguments.report:
        write_text(arguments.report, _page(report, [*rows.values()]))
    return report


def _speakers(utterances: Sequence[Transcript], path: Path) -> list[str]:
    lacking = [utterance.id for utterance in utterances if not utterance.speaker]
    require(
        not lacking,
        f"{path}: names no speaker for {listing(lacking, 3)}; --by speaker needs a column "
        '"speaker", an utt2spk beside Kaldi\'s text, an STM file or a .trn file',
    )
    return [utterance.speaker for utterance in utterances]


def _part(path: Path, system: Hypotheses) -> str:
    """The table's column, or the run's system, that is scored."""
    with suppress(OSError, ValueError, LookupError, TypeError):
        return str(json.loads((path / "metrics.json").read_bytes())["system"])
    return ", ".join(sorted({transcript.column for transcript in system.transcripts.values()}))


def _rates(rates: ErrorRates) -> dict[str, Any]:
    return {
        "wer": rates.wer,
        "wer_interval": rates.wer_interval,
        "cer": rates.cer,
        "cer_interval": rates.cer_interval,
        "words": rates.counts.words,
        **rates.counts._asdict(),
    }


def _remarks(
    references: Mapping[str, Transcript], system: Hypotheses, rows: Sequence[Scored]
) -> dict[str, Any]:
    """What a reader must know before trusting the rates."""
    says_digits = any(re.search(r"\d", word) for row in rows for word in row.said)
    numerals = [word for row in rows for word in row.hypothesis if re.search(r"\d", word)]
    return {
        "missing": [name for name in references if name not in system.transcripts],
        "extra": system.extra,
        "renamed": {name: t.id for name, t in system.transcripts.items() if t.id != name},
        "ignored_words": system.ignored_words,
        "unmatched_numerals": 0 if says_digits else len(numerals),
    }


def as_text(report: Mapping[str, Any]) -> Iterator[str]:
    yield from _method(report)
    yield ""
    yield _table(report)
    yield from _notes(report)


def _label(entry: Mapping[str, Any]) -> str:
    return f"{entry['path']} ({entry['part']})" if entry["part"] else entry["path"]


def _method(report: Mapping[str, Any]) -> Iterator[str]:
    reference, by, groups = report["reference"], report["by"], report["groups"]
    yield (
        f"Reference: {_label(reference)}, {report['utterances']} of {reference['utterances']} "
        f"utterances. Edit costs: {report['costs']}."
    )
    yield f"Normaliser: {report['normalise']} ({NORMALISERS[report['normalise']].description})."
    yield (
        f"Intervals are 95%, from resampling {groups} {by}s."
        if groups > 1
        else f"Intervals and tests need several {by}s."
    )
    if report["hypotheses"][1:]:
        yield "p is from an exact paired permutation test, with Holm's correction."


def _table(report: Mapping[str, Any]) -> str:
    entries, has_intervals = report["hypotheses"], report["groups"] > 1
    head = ["Hypothesis", "WER %", "CER %", "Words", "Sub", "Del", "Ins"]
    rows = [
        [
            _label(entry),
            *(
                wer_text(entry[key], entry[f"{key}_interval"])
                if has_intervals
                else f"{entry[key]:.2f}"
                for key in ("wer", "cer")
            ),
            *(str(entry[key]) for key in ("words", "substitutions", "deletions", "insertions")),
        ]
        for entry in entries
    ]
    if entries[1:] and has_intervals:
        head += ["Difference", "p", "Verdict"]
        rows[0] += ["", "", "baseline"]
        for row, entry in zip(rows[1:], entries[1:], strict=True):
            points, interval, p = (entry["paired"][key] for key in ("difference", "interval", "p"))
            row += [difference(points, interval), f"{p:.3g}", verdict(points, p)]
    return markdown_table(head, rows)


def _notes(report: Mapping[str, Any]) -> Iterator[str]:
    fate = "are left out for all" if report["only_shared"] else "count as deleted"
    for entry in report["hypotheses"]:
        path, missing, extra, renamed = (entry[k] for k in ("path", "missing", "extra", "renamed"))
        if missing:
            yield f"{path} lacks {len(missing)} utterance(s), which {fate}: {listing(missing)}."
        if extra:
            yield (
                f"{path} has {len(extra)} id(s) that the reference lacks, which are not scored: "
                f"{listing(extra)}."
            )
        if renamed:
            name, other = next(iter(renamed.items()))
            yield f"{path} writes {len(renamed)} id(s) in another way, such as {other} for {name}."
        if count := entry["ignored_words"]:
            yield f"{path} has {count} word(s) in segments that the reference says to ignore."
        if (count := entry["unmatched_numerals"]) and report["normalise"] != "whisper":
            yield (
                f"{path} has {count} word(s) with digits, which are all errors since the "
                "reference has none; for English, try --normalise whisper."
            )


def _page(report: Mapping[str, Any], rows: Sequence[list[Scored]]) -> str:
    from fuzzyasr.evaluation.report import report as page  # which imports torch

    entries = report["hypotheses"]
    results = {_label(entry): Results(r, 0.0) for entry, r in zip(entries, rows, strict=True)}
    unknown = dict.fromkeys(["g1", "g2", "lm_weight", "word_penalty", "prior_scale", "dev_wer"])
    systems = {_label(e): results[_label(e)].metrics() | e | unknown for e in entries}
    tables = {"Intervals and tests": "\n".join([_table(report), *_notes(report)])}
    title, note = f"Errors against {report['reference']['path']}", " ".join(_method(report))
    return page(title, note, systems, results[_label(entries[0])], {}, {}, tables, rivals=results)
