"""`fuzzyasr score`"""

import argparse
import json
from pathlib import Path

from fuzzyasr.cli.console import Parser, add_encoding, plain_errors
from fuzzyasr.cli.scoring import boundaries, words
from fuzzyasr.data.io.times import LEVELS
from fuzzyasr.data.normalisers import NORMALISERS
from fuzzyasr.evaluation.scored_files import has_times
from fuzzyasr.metrics.reference_alignment import COSTS
from fuzzyasr.metrics.timing_scores import GROUPINGS
from fuzzyasr.utils.errors import listing, require

_MEASURES = {"words": words, "boundaries": boundaries}
_GROUPINGS = {"words": words.GROUPINGS, "boundaries": tuple(GROUPINGS)}


def main() -> None:
    parser = _parser()
    options = {"words": _word_options(parser), "boundaries": _boundary_options(parser)}
    arguments = parser.parse_args()
    with plain_errors(arguments.encoding):
        measure = arguments.measure or ("boundaries" if has_times(arguments.reference) else "words")
        (other,) = _MEASURES.keys() - {measure}
        misplaced = [o.option_strings[0] for o in options[other] if getattr(arguments, o.dest)]
        if arguments.by and arguments.by not in _GROUPINGS[measure]:
            misplaced.append(f"--by {arguments.by}")
        require(
            not misplaced,
            f"{listing(misplaced)}: only for --measure {other}, "
            f"but {arguments.reference} is scored for its {measure}",
        )
        for place, path in enumerate(arguments.hypotheses):
            require(path not in arguments.hypotheses[:place], f"{path}: is given twice")
        report = _MEASURES[measure].scores(arguments)
        if arguments.format == "json":
            print(json.dumps(report))
        else:
            print("\n".join(_MEASURES[measure].as_text(report)).strip())


def _parser() -> Parser:
    parser = Parser(
        "fuzzyasr score",
        description="Score any recogniser's words, or an aligner's times, against a reference. "
        "Later hypotheses are tested against the first.",
    )
    parser.add_argument("reference", metavar="REFERENCE", type=Path)
    parser.add_argument("hypotheses", metavar="HYPOTHESIS", type=Path, nargs="+")
    parser.add_argument(
        "--measure",
        choices=[*_MEASURES],
        help="default: boundaries if the reference has the times of words or phones, else words",
    )
    parser.add_argument("--format", type=str.lower, choices=["text", "json"], default="text")
    parser.add_argument(
        "--by",
        choices=[*dict.fromkeys(name for names in _GROUPINGS.values() for name in names)],
        help="what is resampled. Default: utterance for words; for boundaries file, "
        "or in a single recording stretches of 10 s",
    )
    add_encoding(parser)
    return parser


def _word_options(parser: Parser) -> list[argparse.Action]:
    group = parser.add_argument_group(
        "words",
        "WER and CER, from lines of an id and a text, TSV, CSV, JSON Lines, trn, CTM, STM, "
        "a Kaldi data folder or a run's folder.",
    )
    return [
        group.add_argument(
            "--normalise",
            "--normalize",
            choices=[*NORMALISERS],
            help="standard, the default, ignores punctuation; whisper is Whisper's for English",
        ),
        group.add_argument(
            "--costs",
            choices=[*COSTS],
            help="of the edits: sclite's by default, or equal as in jiwer and Kaldi",
        ),
        group.add_argument(
            "--only-shared",
            action="store_true",
            help="leave out utterances that a hypothesis lacks, and do not count them as deleted",
        ),
        group.add_argument(
            "--report", metavar="FILE", type=Path, help="write a page with the errors, in HTML"
        ),
    ]


def _boundary_options(parser: Parser) -> list[argparse.Action]:
    group = parser.add_argument_group(
        "boundaries",
        "Errors in time, from files or folders: TextGrid, ELAN, TIMIT's .phn and .wrd, "
        "HTK's .lab, CTM, or the JSON or CSV of fuzzyasr align.",
    )
    tiers = [
        group.add_argument(
            f"--{prefix}{kind}-tier",
            metavar="NAME",
            action="append",
            default=[],
            help=f"the tier of {kind}s in the {side}; repeat it for several speakers",
        )
        for side, prefix in (("reference", ""), ("hypotheses", "hypothesis-"))
        for kind in ("word", "phone")
    ]
    labels = group.add_argument(
        "--labels", choices=LEVELS, help="what .lab and .ctm files hold. Default: by their labels"
    )
    return [*tiers, labels]


if __name__ == "__main__":
    main()
