"""`fuzzyasr fit`"""

import os
from pathlib import Path

from fuzzyasr.cli.console import Parser, add_encoding, add_trust, plain_errors
from fuzzyasr.utils.errors import require


def main() -> None:
    parser = Parser(
        "fuzzyasr fit", description="Fit an aligner to boundaries that you have corrected."
    )
    parser.add_argument("ckpt", metavar="MODEL", help="english, or a run's model.ckpt")
    parser.add_argument(
        "labels",
        type=Path,
        metavar="FOLDER",
        help="audio files, each with a TextGrid, ELAN or .phn file of its words and phones",
    )
    parser.add_argument("output", type=Path, metavar="OUT", help="the checkpoint to write")
    parser.add_argument("--lexicon", metavar="FILE", help="pronunciations to add to the model's")
    add_encoding(parser)
    add_trust(parser)
    arguments = parser.parse_args()

    with plain_errors(arguments.encoding):
        output = arguments.output
        require(not os.path.lexists(output), f"{output}: exists already; choose another name")
        require(output.parent.is_dir(), f"{output.parent}: no such folder")

        from fuzzyasr.data.io.lexicon import read_lexicon
        from fuzzyasr.recognizer import Recognizer

        lexicon = arguments.lexicon and read_lexicon(arguments.lexicon)
        recognizer = Recognizer.load(arguments.ckpt, trust=arguments.trust)
        fitted = recognizer.fitted_to(arguments.labels, lexicon)
        fitted.save(output)
        print(
            "{phones} phones: the mean error was {error_before_ms:.1f} ms, and is "
            "{error_after_ms:.1f} ms by cross-validation".format(**fitted.dev_metrics["timing"])
        )


if __name__ == "__main__":
    main()
