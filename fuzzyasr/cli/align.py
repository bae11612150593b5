"""`fuzzyasr align`"""

import os
import re
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fuzzyasr.cli.aligning.writers.table import FORMATS
from fuzzyasr.cli.console import Parser, add_trust, plain_errors
from fuzzyasr.cli.formats import AUDIO_HELP, add_device, add_lexicon, add_output, ctm_names
from fuzzyasr.utils.errors import require


def main() -> None:
    arguments = _arguments()
    with plain_errors(arguments.encoding):
        if arguments.text:
            _align_recording(arguments)
        elif not _align_corpus(arguments):
            raise SystemExit(1)


def _arguments() -> Namespace:
    parser = Parser(
        "fuzzyasr align",
        usage="%(prog)s MODEL AUDIO TEXT... [options]\n"
        "       %(prog)s MODEL CORPUS --output-dir DIR [options]",
        description="Find when each word and phone of a text is said, and how well.",
    )
    parser.add_argument("ckpt", metavar="MODEL", help="english, or a run's model.ckpt")
    parser.add_argument(
        "audio",
        metavar="AUDIO or CORPUS",
        help=f"{AUDIO_HELP}; or a folder of recordings and texts, a Kaldi folder or a manifest",
    )
    parser.add_argument(
        "text",
        metavar="TEXT",
        nargs="*",
        default=[],
        help="the words, or a .txt, .lab, TextGrid, ELAN, SRT or WebVTT file of them",
    )
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=FORMATS,
        default="ctm",
        help="csv has a row for each phone; html is a page with the spectrogram and the sound. "
        "Default: %(default)s",
    )
    add_output(parser)
    add_lexicon(parser, "pronunciations to add to the model's, or to replace them")
    parser.add_argument(
        "--tier", metavar="NAME", help="the tier of a TextGrid or ELAN file that has the words"
    )
    parser.add_argument(
        "--skip-errors",
        action="store_true",
        help="leave out words that are not said, and pass over speech that is not in the text",
    )
    parser.add_argument(
        "--between-frames",
        action="store_true",
        help="give times between frames, with spreads, from a model that has only whole frames",
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="processes for a corpus. Default: up to one a core"
    )
    add_device(parser)
    add_trust(parser)
    arguments = parser.parse_intermixed_args()
    if arguments.jobs is not None and arguments.jobs < 1:
        parser.error(f"--jobs must be above 0, not {arguments.jobs}")
    if not arguments.text and not arguments.output_dir:
        parser.error("give the recording's TEXT, or for a corpus --output-dir DIR")
    return arguments


def _align_recording(arguments: Namespace) -> None:
    from fuzzyasr.alignment.passages import SUFFIXES, plain_passages
    from fuzzyasr.cli.aligning.recordings import Recording
    from fuzzyasr.cli.aligning.task import Task
    from fuzzyasr.cli.output_folder import OutputFolder
    from fuzzyasr.data.corpora.forms.paths import short_names
    from fuzzyasr.data.io.compression import suffix_of

    audio, (first, *rest) = Path(arguments.audio), arguments.text
    require(not os.path.isdir(audio), f"{audio}: is a folder; to align a corpus, give no TEXT")  # noqa: PTH112 (Path's can raise)
    require(
        arguments.format != "html" or not audio.is_fifo(),
        f"{audio}: --format html reads the audio twice, so it cannot be a pipe",
    )
    is_path = suffix_of(first) in SUFFIXES or re.fullmatch(r"\.{0,2}/\S+", first)
    is_file = not rest and (is_path or os.path.isfile(first))  # noqa: PTH113 (Path's can raise)
    text = Path(first) if is_file else tuple(plain_passages([("", " ".join(arguments.text))]))
    name = short_names([audio])[audio]
    recording = Recording(arguments.audio, name, text, ctm_names([name])[0])
    task = Task(arguments)
    if arguments.output_dir:
        folder = OutputFolder(arguments.output_dir, "align")
        folder.protect([arguments.ckpt, arguments.lexicon, audio, recording.text_file])
        task.write(recording, folder)
    else:
        print(task.format.writer(task.align(recording)), end="", flush=True)


def _align_corpus(arguments: Namespace) -> bool:
    with _one_thread():  # before the imports, which size the libraries' pools of threads
        from fuzzyasr.cli.aligning.corpus import align_corpus
        from fuzzyasr.cli.aligning.task import Task
        from fuzzyasr.cli.output_folder import OutputFolder

        folder = OutputFolder(arguments.output_dir, "align")
        folder.protect([arguments.ckpt, arguments.lexicon])
        return align_corpus(Task(arguments), Path(arguments.audio), folder)


@contextmanager
def _one_thread() -> Iterator[None]:
    before, os.environ["OMP_NUM_THREADS"] = os.environ.get("OMP_NUM_THREADS"), "1"
    try:
        yield
    finally:
        del os.environ["OMP_NUM_THREADS"]
        os.environ.update({"OMP_NUM_THREADS": before} if before else {})


if __name__ == "__main__":
    main()
