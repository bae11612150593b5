"""`fuzzyasr transcribe`"""

from fuzzyasr.cli.console import Parser, add_trust, plain_errors
from fuzzyasr.cli.formats import (
    AUDIO_HELP,
    add_hotwords,
    add_n_best,
    add_options,
    add_vad,
    check_formats,
    probabilities,
    write_all,
)
from fuzzyasr.utils.errors import blamed, require


def main() -> None:
    parser = Parser("fuzzyasr transcribe", description="Recognise audio files, each on its own.")
    parser.add_argument("ckpt", metavar="CKPT", help="a run's model.ckpt")
    parser.add_argument("audio", metavar="AUDIO", nargs="+", help=AUDIO_HELP)
    add_options(
        parser,
        "text",
        "the words to listen for, with their phones unless the model has them",
        lattices=True,
    )
    parser.add_argument("--lm", metavar="FILE", help="an ARPA model, in place of the checkpoint's")
    add_hotwords(parser)
    add_n_best(parser)
    add_vad(parser)
    parser.add_argument(
        "--reject",
        action="store_true",
        help="put the words that the rules reject in [brackets], or in JSON give each a verdict",
    )
    add_trust(parser)
    arguments = parser.parse_intermixed_args()
    check_formats(parser, arguments)

    with plain_errors(arguments.encoding):
        from fuzzyasr.lexicon.hotwords import read_hotwords
        from fuzzyasr.recognizer import Recognizer

        recognizer = Recognizer.load(arguments.ckpt, arguments.device, trust=arguments.trust)
        require(
            not arguments.reject or recognizer.knowledge is not None,
            f"{arguments.ckpt}: --reject needs rules; train the knowledge stage",
        )
        recognizer = recognizer.with_vocabulary(
            arguments.lexicon, arguments.lm, probabilities(arguments)
        )
        if arguments.hotwords:
            hotwords = read_hotwords(arguments.hotwords)
            with blamed(arguments.hotwords):
                recognizer = recognizer.with_hotwords(hotwords)
        write_all(recognizer.with_vad(arguments.vad), arguments, reject=arguments.reject)


if __name__ == "__main__":
    main()
