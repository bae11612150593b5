"""`fuzzyasr export`"""

from pathlib import Path

from fuzzyasr.cli.console import Parser, plain_errors
from fuzzyasr.utils.errors import InputError


def main() -> None:
    about = "Write a fine-tuned wav2vec2-style CTC model as a folder that transformers loads."
    parser = Parser("fuzzyasr export", description=about)
    parser.add_argument("ckpt", metavar="CKPT", help="a model.ckpt of experiment=pretrained")
    parser.add_argument("folder", type=Path, metavar="DIR", help="a new or empty folder")
    parser.add_argument("--system", metavar="NAME", help="default: the checkpoint's own")
    arguments = parser.parse_args()

    with plain_errors():
        from fuzzyasr.recognition.export import DECODER, export
        from fuzzyasr.recognizer import Recognizer

        recognizer = Recognizer.load(arguments.ckpt)
        try:
            export(recognizer.using(arguments.system or recognizer.chosen), arguments.folder)
        except InputError as error:
            raise InputError(f"{arguments.ckpt}: {error}") from None
        print(f"wrote the model to {arguments.folder}, with its decoder as {DECODER}")


if __name__ == "__main__":
    main()
