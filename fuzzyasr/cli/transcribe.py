"""`fuzzyasr-transcribe`"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from fuzzyasr.cli.console import Parser, complain, plain_errors
from fuzzyasr.errors import InputError, require

if TYPE_CHECKING:
    from fuzzyasr.search.transcript import Transcript


def _record(transcript: "Transcript") -> dict[str, Any]:
    return {"text": transcript.text, "words": [asdict(word) for word in transcript.words]}


def _marked(transcript: "Transcript") -> str:
    marks = ((word.text, getattr(word, "rejected", False)) for word in transcript.words)
    return " ".join(f"[{text}]" if rejected else text for text, rejected in marks)


def main() -> None:
    parser = Parser("fuzzyasr-transcribe", description="Recognise audio files, each on its own.")
    parser.add_argument("ckpt", metavar="CKPT", help="a run's model.ckpt")
    parser.add_argument("audio", metavar="AUDIO", nargs="+", help="WAV, FLAC, Ogg, MP3 or SPHERE")
    parser.add_argument(
        "--format",
        choices=["text", "json"],
        default="text",
        help="one line a file: its path, a tab and the words; or JSON with times and confidences",
    )
    parser.add_argument(
        "--n-best",
        type=int,
        metavar="N",
        help="up to N transcripts a file: a line each, or in JSON a list with their costs",
    )
    parser.add_argument(
        "--reject",
        action="store_true",
        help="put the words that the rules reject in [brackets], or in JSON give each a verdict",
    )
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    arguments = parser.parse_args()
    count, reject = arguments.n_best, arguments.reject
    if count is not None and count < 1:
        parser.error(f"--n-best must be above 0, not {count}")

    with plain_errors():
        from fuzzyasr.recognizer import Recognizer

        recognizer, failed = Recognizer.load(arguments.ckpt, arguments.device), False
        require(
            not reject or recognizer.knowledge is not None,
            f"{arguments.ckpt}: --reject needs rules; train the knowledge stage",
        )
        for path in arguments.audio:
            try:
                found: Sequence[Any] = (
                    recognizer.n_best(path, count, reject=reject)
                    if count
                    else [recognizer.transcribe(path, reject=reject)]
                )
            except InputError as error:
                complain(error)
                failed = True
                continue
            if arguments.format == "json":
                record = {"path": path, **_record(found[0])}
                if count:
                    record["n_best"] = [
                        _record(own) | {"cost": own.cost if own.cost < math.inf else None}
                        for own in found
                    ]
                print(json.dumps(record, ensure_ascii=False), flush=True)
            else:
                print("\n".join(f"{path}\t{_marked(own)}" for own in found), flush=True)
    if failed:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
