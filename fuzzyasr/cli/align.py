"""`fuzzyasr align`"""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from fuzzyasr.cli.console import Parser, add_trust, plain_errors
from fuzzyasr.cli.formats import AUDIO_HELP, Writer, add_options, probabilities
from fuzzyasr.utils.errors import listing, require

log = logging.getLogger("fuzzyasr.cli.align")


def main() -> None:
    parser = Parser(
        "fuzzyasr align",
        description="Find when each word and phone of a text is said, and how well.",
    )
    parser.add_argument("ckpt", metavar="CKPT", help="a run's model.ckpt")
    parser.add_argument("audio", metavar="AUDIO", help=AUDIO_HELP)
    parser.add_argument(
        "text",
        metavar="TEXT",
        nargs="+",
        help="the words, or a .txt, .lab or TextGrid file of them",
    )
    add_options(parser, "ctm", "pronunciations to add to the checkpoint's, or to replace them")
    parser.add_argument("--tier", metavar="NAME", help="the tier of a TextGrid that has the words")
    parser.add_argument(
        "--skip-errors",
        action="store_true",
        help="leave out words that are not said, and pass over speech that is not in the text",
    )
    add_trust(parser)
    arguments = parser.parse_intermixed_args()

    with plain_errors(arguments.encoding):
        from fuzzyasr.data.io.lexicon import read_lexicon
        from fuzzyasr.recognizer import Recognizer

        tokens, writer = (
            _tokens(arguments.text, arguments.tier),
            Writer(arguments, [arguments.audio]),
        )
        target = writer.target(arguments.audio)
        require(
            not target or os.path.realpath(target) != os.path.realpath(arguments.text[0]),
            f"{target}: is the text, and would be overwritten; choose another --output-dir",
        )
        require(
            writer.form != "html" or not Path(arguments.audio).is_fifo(),
            f"{arguments.audio}: --format html reads the audio twice, so it cannot be a pipe",
        )
        recognizer = Recognizer.load(arguments.ckpt, arguments.device, trust=arguments.trust)
        lexicon = arguments.lexicon and read_lexicon(arguments.lexicon, probabilities(arguments))
        aligned = recognizer.align(arguments.audio, tokens, None, lexicon, arguments.skip_errors)
        if skipped := [word for _, word in aligned.skipped]:
            log.warning("%d word(s) are left out: %s", len(skipped), listing(skipped))
        if spans := [f"{start:.2f} to {end:.2f} s" for start, end in aligned.untranscribed]:
            log.warning("the text lacks the speech from %s", listing(spans, 5))
        writer.write(arguments.audio, [aligned])


def _tokens(text: Sequence[str], tier: str | None) -> list[str]:
    from fuzzyasr.data.io.labels import read_labels

    named = re.fullmatch(r"(?i).+\.(txt|lab|textgrid)|\.{0,2}/\S+", text[0])
    if len(text) == 1 and (named or os.path.isfile(text[0])):  # noqa: PTH113 (Path's can raise)
        labels = read_labels(Path(text[0]), [tier] if tier else [])
        labels.sort(key=lambda label: label.part.start if label.part else 0)
        return [word for label in labels for word in label.words]
    return " ".join(text).split()


if __name__ == "__main__":
    main()
