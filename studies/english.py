"""Builds `english`, the aligner that comes with the package."""

import argparse
from dataclasses import replace
from pathlib import Path

from fuzzyasr import Recognizer
from fuzzyasr.alignment.boundaries.fitting import fit_timing
from fuzzyasr.alignment.boundaries.labelled import examples_of, labelled_recordings
from fuzzyasr.checkpoint.files import SHIPPED
from studies.running import RUNS


def main() -> None:
    parser = argparse.ArgumentParser("python -m studies.english", description=__doc__)
    parser.add_argument("timit", type=Path, help="the speakers on which its settings are chosen")
    parser.add_argument("--run", type=Path, default=RUNS / "english", help="of experiment=aligner")
    options = parser.parse_args()
    recognizer = Recognizer.load(options.run / "model.ckpt")
    assert recognizer.system.timing
    examples = examples_of(recognizer, labelled_recordings(options.timit))
    # TIMIT's licence is non-commercial, so no network may learn from it.
    timing, metrics = fit_timing(recognizer.system, recognizer.system.timing, examples, learn=False)
    recognizer = recognizer.with_system(
        recognizer.chosen, replace(recognizer.system, timing=timing)
    )
    data = {"name": "librispeech", "root": None}
    replace(recognizer, data=data).save(SHIPPED["english"])
    print(f"n = {timing.n:g}, boundary weight {timing.boundary_weight:g}: {metrics}")


if __name__ == "__main__":
    main()
