"""Errors and speed of G2P on CMUdict words that it did not learn from."""

import argparse
import logging
import random
import time
import zlib

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.spelling import letters
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.lexicon import G2PSettings, cmudict_lexicon
from fuzzyasr.lexicon.g2p import COMPACT_NGRAMS, G2PModel
from fuzzyasr.metrics.edits import align_words

SIZES = [100, 1000, 5000, 20_000]


def split(lexicon: Lexicon) -> dict[str, Lexicon]:
    """5% dev and 10% test, by a hash of the letters, so that CATS and CAT'S stay together."""
    names = ["dev", "test", "test", *["train"] * 17]
    splits: dict[str, Lexicon] = {name: {} for name in names}
    for word, pronunciations in lexicon.items():
        name = names[zlib.crc32("".join(letters(word)).encode()) % len(names)]
        splits[name][word] = pronunciations
    return splits


def evaluate(
    train: Lexicon, test: Lexicon, settings: G2PSettings, stored: bool = False
) -> list[str]:
    """A guess is scored against the nearest of its word's pronunciations."""
    start = time.process_time()
    model = G2PModel(train, settings, max_ngrams=COMPACT_NGRAMS if stored else None)
    model = G2PModel.from_record(model.record()) if stored else model
    learnt = time.process_time()
    guesses = {word: model.pronounce(word) for word in test}
    speed = len(test) / (time.process_time() - learnt)
    nearest = [
        min((sum(a != b for a, b in align_words(right, guess)), len(right)) for right in test[word])
        for word, guess in guesses.items()
    ]
    edits, lengths = zip(*nearest, strict=True)
    return [
        f"{len(train):,}" + (", pruned and stored" if stored else ""),
        f"{100 * sum(map(bool, edits)) / len(test):.1f}",
        f"{100 * sum(edits) / sum(lengths):.1f}",
        f"{learnt - start:.1f}",
        f"{round(speed, -2):,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark g2p", description=__doc__)
    parser.add_argument("--split", choices=["dev", "test"], default="test", help="tune on dev")
    for name in ("order", "iterations", "beam"):
        parser.add_argument(f"--{name}", type=int, default=getattr(G2PSettings, name))
    options = parser.parse_args()
    settings = G2PSettings(order=options.order, iterations=options.iterations, beam=options.beam)
    logging.disable(logging.WARNING)  # that the small lexicons are small
    splits = split(cmudict_lexicon())
    test, entries = splits[options.split], list(splits["train"].items())
    random.Random(0).shuffle(entries)
    G2PModel(dict(entries[:10_000]), settings).pronounce("compile")
    rows = [evaluate(dict(entries[:size]), test, settings) for size in [*SIZES, len(entries)]]
    rows.append(evaluate(dict(entries), test, settings, stored=True))
    header = ["Words learnt", "Words wrong %", "Phones wrong %", "CPU seconds", "Words a second"]
    print(f"{len(test):,} {options.split} words\n\n{markdown_table(header, rows)}")


if __name__ == "__main__":
    main()
