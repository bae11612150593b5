"""`fuzzyasr COMMAND`: hands over to the module of that command."""

import importlib
import sys
from pathlib import Path

from fuzzyasr.cli.console import checked_output, complain
from fuzzyasr.utils.suggestions import did_you_mean
from fuzzyasr.utils.version import VERSION

COMMANDS = {
    "train": "Train a recogniser, or go on from a checkpoint, and score it.",
    "eval": "Score a checkpoint on a split, perhaps with other settings or in noise.",
    "tune": "Search a fuzzy operator's parameters on dev, beside the product.",
    "table": "Compare a family of search methods by their errors and their work.",
    "compare": "Test whether two runs differ, with an interval and a p-value.",
    "transcribe": "Recognise audio files.",
    "decode": "Recognise audio files with a Hugging Face CTC model and a language model.",
    "align": "Find when each word and phone of a text is said, and how well.",
    "score": "Score any recogniser's words, or an aligner's times, against a reference.",
    "fit": "Fit an aligner to boundaries that you have corrected.",
    "grade": "Score the pronunciation of a split, and compare that with people's scores.",
    "audit": "List the utterances and words whose transcripts are probably wrong.",
    "export": "Write a fine-tuned CTC model as a folder that transformers loads.",
    "info": "Describe a checkpoint, without running any code that it names.",
    "lm": "Estimate an n-gram language model from text.",
    "g2p": "Look up pronunciations, and guess those that a lexicon lacks.",
    "sync": "Upload offline runs to W&B, also after their folders have moved.",
    "kernels": "Check the GPU kernels against the CPU's, and time both.",
}
_MODULES = {"eval": "evaluate"}
_EXAMPLES = """Examples:
  fuzzyasr train debug=default                 ten stages on a little synthetic speech
  fuzzyasr train experiment=an4_quick run_dir=runs/an4
  fuzzyasr train data=manifest data.train=my.csv
  fuzzyasr tune ckpt=runs/an4/model.ckpt g1=hamacher
  fuzzyasr transcribe runs/an4/model.ckpt speech.wav

train, eval, tune, table, grade and audit take Hydra overrides, written key=value.
For a command's options, run: fuzzyasr COMMAND --help"""


def usage() -> str:
    commands = "\n".join(f"  {name:<12}{about}" for name, about in COMMANDS.items())
    head = "usage: fuzzyasr COMMAND [ARGUMENTS]\n\nSpeech recognition with fuzzy methods."
    return f"{head}\n\nCommands:\n{commands}\n\n{_EXAMPLES}"


@checked_output()
def main() -> None:
    name, *arguments = sys.argv[1:] or ["--help"]
    if name == "help" and arguments:
        name, arguments = arguments[0], ["--help"]
    if name in ("--help", "-h", "help"):
        print(usage())
    elif name == "--version":
        print(f"fuzzyasr {VERSION}")
    elif name not in COMMANDS:
        near = did_you_mean(name, COMMANDS) or did_you_mean(name[:5], ["eval"])
        complain(f'no command "{name}"{near or "; there are " + ", ".join(COMMANDS)}')
        raise SystemExit(2)
    else:
        # Under the command's other name, so that either form resumes a sweep of the other.
        sys.argv = [str(Path(sys.argv[0]).with_name(f"fuzzyasr-{name}")), *arguments]
        importlib.import_module(f"fuzzyasr.cli.{_MODULES.get(name, name)}").main()
