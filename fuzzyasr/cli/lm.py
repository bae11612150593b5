"""`fuzzyasr lm`"""

import argparse
from contextlib import closing
from pathlib import Path

from fuzzyasr.cli.console import Parser, add_encoding, check_output, plain_errors


def main() -> None:
    parser = Parser("fuzzyasr lm", description="Estimate a Kneser-Ney language model from text.")
    add = parser.add_argument
    add("text", metavar="TEXT", nargs="+", help="prose, HTML, or one sentence a line")
    add("--order", type=int, default=3, metavar="N", help="the longest n-grams (default: 3)")
    add(
        "--output", required=True, metavar="FILE", help="the ARPA file; may end in .gz, .bz2 or .xz"
    )
    add("--test", action="append", default=[], metavar="TEXT", help="print its perplexity")

    add = parser.add_argument_group("vocabulary").add_argument
    add("--max-words", type=int, metavar="N", help="keep the N most frequent words")
    add("--vocabulary", metavar="FILE", help="the model's words: one a line, or a lexicon")
    add("--keep", metavar="FILE", help="words that the model must have, in the same form")

    add = parser.add_argument_group("entropy pruning").add_argument
    add("--max-ngrams", type=int, metavar="N", help="prune to at most N n-grams in all")
    add(
        "--prune-threshold",
        type=float,
        default=0.0,
        metavar="T",
        help="drop n-grams whose loss raises perplexity by less than this fraction, such as 1e-7",
    )

    group = parser.add_argument_group("mixing")
    group.add_argument("--mix", metavar="TEXT", help="a second text, such as your transcripts")
    add = group.add_mutually_exclusive_group().add_argument
    add("--mix-weight", type=float, metavar="W", help="its weight, from 0 to 1")
    add("--held-out", metavar="TEXT", help="fit its weight on this text")

    add = parser.add_argument_group("large texts").add_argument
    add("--memory-mb", type=float, default=1000, metavar="MB", help="for counts (default: 1000)")
    add("--scratch-dir", metavar="DIR", help="for the rest (default: the temporary folder)")

    add_encoding(parser)
    arguments = parser.parse_args()
    if (arguments.mix is None) != (arguments.mix_weight is None and arguments.held_out is None):
        parser.error("--mix goes with either --mix-weight or --held-out")
    with plain_errors(arguments.encoding):
        _estimate(arguments)


def _estimate(arguments: argparse.Namespace) -> None:
    from dataclasses import fields

    from fuzzyasr.lm.arpa_writer import write_blocks
    from fuzzyasr.lm.from_text import LanguageModelSettings, estimate_sharded, scratch_for
    from fuzzyasr.lm.perplexity import score_tokens
    from fuzzyasr.lm.text.tokens import TokenizedText

    options = {
        field.name: getattr(arguments, field.name) for field in fields(LanguageModelSettings)
    }
    settings = LanguageModelSettings(**options)
    lists, texts = (arguments.vocabulary, arguments.keep), (arguments.mix, arguments.held_out)
    check_output(Path(arguments.output), [*arguments.text, *arguments.test, *lists, *texts])
    vocabulary, keep = (None if path is None else _words(path) for path in lists)
    with closing(scratch_for(settings)) as scratch:
        tests = [TokenizedText(path, path, scratch) for path in arguments.test]
        model = estimate_sharded(arguments.text, settings, scratch, *texts, vocabulary, keep or ())
        write_blocks(arguments.output, model.words, model.sizes, model.blocks)
        sizes = ", ".join(f"{size:,} {n}-grams" for n, size in enumerate(model.sizes, 1))
        print(f"{arguments.output}: {sizes}")
        for test in tests:
            print(f"{test.name}: {score_tokens(model, test)}")


def _words(path: str) -> list[str]:
    from fuzzyasr.data.io.lexicon import read_lexicon, read_word_list

    return list(read_word_list(path) or read_lexicon(path, probabilities=False))


if __name__ == "__main__":
    main()
