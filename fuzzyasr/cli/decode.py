"""`fuzzyasr decode`"""

from argparse import Namespace
from typing import TYPE_CHECKING

from fuzzyasr.cli.console import Parser, plain_errors
from fuzzyasr.cli.formats import (
    AUDIO_HELP,
    add_device,
    add_format,
    add_hotwords,
    add_n_best,
    add_vad,
    check_formats,
    write_all,
)
from fuzzyasr.utils.errors import InputError, require

if TYPE_CHECKING:
    from fuzzyasr.recognition.ctc_decoder import CTCRecognizer


def main() -> None:
    about = "Recognise audio files with a Hugging Face CTC model and a language model."
    parser = Parser("fuzzyasr decode", description=about)
    parser.add_argument("model", metavar="MODEL", help="a model on Hugging Face, or its folder")
    parser.add_argument("audio", metavar="AUDIO", nargs="+", help=AUDIO_HELP)
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--lm", metavar="FILE", help="an ARPA model")
    source.add_argument("--decoder", metavar="FILE", help="a file from Decoder.save")
    add_hotwords(parser)
    parser.add_argument("--language", metavar="CODE", help="of a model such as MMS, as in fra")
    add_format(parser, "text", lattices=True)
    add_n_best(parser)
    add_vad(parser)
    add_device(parser)
    arguments = parser.parse_intermixed_args()
    check_formats(parser, arguments)
    with plain_errors(arguments.encoding):
        write_all(_recognizer(arguments), arguments)


def _recognizer(arguments: Namespace) -> "CTCRecognizer":
    from fuzzyasr.features.front_ends.pretrained import PretrainedCTC
    from fuzzyasr.lexicon.hotwords import read_hotwords
    from fuzzyasr.recognition.ctc_decoder import CTCRecognizer
    from fuzzyasr.search import Decoder
    from fuzzyasr.utils.backend import require_device

    require_device(arguments.device)
    hotwords = arguments.hotwords and read_hotwords(arguments.hotwords)
    model = PretrainedCTC.named(arguments.model, arguments.language)
    labels = [" " if label == model.separator else label or "" for label in model.labels]
    in_order = [label for _, label in sorted(zip(model.columns, labels, strict=True))]
    decoder = Decoder.for_ctc(in_order, arguments.lm, blank=model.columns[0])
    if arguments.decoder:
        model_layout, decoder = decoder.layout, Decoder.load(arguments.decoder)
        width = decoder.layout.width
        require(
            width >= model.size,  # it may have added tokens, for which the model has no columns
            f"{arguments.decoder}: has {width} labels, but {model.name} has {model.size}",
        )
        require(
            decoder.layout.reads_like(model_layout),
            f"{arguments.decoder}: has other labels than {model.name}, or another order of them",
        )
    try:
        decoder = decoder.using(hotwords=hotwords or None)
    except InputError as error:
        raise InputError(f"{arguments.hotwords}: {error}") from None
    return CTCRecognizer(model, decoder, arguments.device, arguments.vad)


if __name__ == "__main__":
    main()
