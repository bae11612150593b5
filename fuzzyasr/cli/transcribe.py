"""`fuzzyasr-transcribe`"""

import json
from dataclasses import asdict

from fuzzyasr.cli.console import Parser, complain, plain_errors
from fuzzyasr.errors import InputError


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
    parser.add_argument("--device", choices=["cpu", "cuda"], default="cpu")
    arguments = parser.parse_args()

    with plain_errors():
        from fuzzyasr.recognizer import Recognizer

        recognizer, failed = Recognizer.load(arguments.ckpt, arguments.device), False
        for path in arguments.audio:
            try:
                transcript = recognizer.transcribe(path)
            except InputError as error:
                complain(error)
                failed = True
                continue
            record = {"path": path, "text": transcript.text, **asdict(transcript)}
            as_json = arguments.format == "json"
            line = (
                json.dumps(record, ensure_ascii=False) if as_json else f"{path}\t{transcript.text}"
            )
            print(line, flush=True)
    if failed:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
