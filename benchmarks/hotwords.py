"""What hot words gain in a checkpoint's search, on dev's 100 rarest words with 100 absent ones."""

import argparse
import math
import time
from pathlib import Path

from benchmarks.decode_hotwords import errors, rare_words
from fuzzyasr import Recognizer
from fuzzyasr.cli.console import plain_errors
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data.corpus import respell
from fuzzyasr.evaluation.markdown import markdown_table
from fuzzyasr.utils.files import default_cache


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark hotwords", description=__doc__)
    parser.add_argument("ckpt", type=Path, help="of a corpus with one utterance in each file")
    parser.add_argument("--system", default="product")
    parser.add_argument("--every", type=int, default=3, help="take every n-th utterance of dev")
    options, rows = parser.parse_args(), []
    with plain_errors():
        plain = Recognizer.load(options.ckpt).using(options.system)
        dev = build_corpus(plain.data, default_cache()).split("dev")
        dev = respell(dev, plain.lexicon)[:: options.every]
        rare, absent = rare_words(plain.language_model, dev)
        hot = rare + absent[: len(rare)]
        for share in (0.0, 0.25, 0.5, 0.75):  # a half is the default
            weight = share * math.log(len(plain.lexicon))
            recognizer = plain.with_hotwords(hot, weight) if weight else plain
            recognizer.transcribe(dev[0].path)
            began = time.process_time()
            wrong, wer = errors(dev, [recognizer.transcribe(u.path) for u in dev], rare)
            seconds, name = time.process_time() - began, f"{weight:.1f}" if weight else "none"
            rows.append([name, str(wrong), f"{wer:.2f}", f"{seconds:.0f}"])
    count = sum(word in rare for utterance in dev for word in utterance.words)
    print(markdown_table(["Weight", f"Errors in {count}", "Others' WER %", "CPU seconds"], rows))


if __name__ == "__main__":
    main()
