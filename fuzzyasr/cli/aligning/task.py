"""Aligns one recording with the command's options, unless its output is up to date."""

import logging
from argparse import Namespace
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from fuzzyasr.alignment.document_alignment import align_document
from fuzzyasr.checkpoint.files import located
from fuzzyasr.cli.aligning.recordings import Recording
from fuzzyasr.cli.aligning.summary import Findings
from fuzzyasr.cli.aligning.writers.alignment import Alignment
from fuzzyasr.cli.aligning.writers.table import FORMATS
from fuzzyasr.cli.formats import probabilities
from fuzzyasr.cli.output_folder import OutputFolder, digest
from fuzzyasr.data.io.lexicon import read_lexicon
from fuzzyasr.data.spelling import has_letter_units
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.utils.errors import listing
from fuzzyasr.utils.files import file_digest
from fuzzyasr.utils.version import VERSION

log = logging.getLogger("fuzzyasr.cli.align")

_CHANGE_THE_OUTPUT = ("skip_errors", "between_frames", "tier", "ctm_channel", "encoding")


class Task:
    def __init__(self, arguments: Namespace) -> None:
        self.arguments, self.format = arguments, FORMATS[arguments.format]
        self.lexicon = arguments.lexicon and read_lexicon(
            arguments.lexicon, probabilities(arguments)
        )

    @cached_property
    def recognizer(self) -> Recognizer:
        arguments = self.arguments
        recognizer = Recognizer.load(arguments.ckpt, arguments.device, trust=arguments.trust)
        return recognizer.with_boundaries() if arguments.between_frames else recognizer

    @cached_property
    def settings(self) -> str:
        """A digest of all that decides an output, other than the recording and its text."""
        options = [getattr(self.arguments, name) for name in _CHANGE_THE_OUTPUT]
        model = _contents(Path(located(self.arguments.ckpt)))
        return digest(ascii([VERSION, model, self.lexicon, options]).encode())

    def __getstate__(self) -> dict[str, Any]:
        """A process that is not forked loads its own model."""
        return {key: value for key, value in vars(self).items() if key != "recognizer"}

    def align(self, recording: Recording) -> Alignment:
        arguments, audio = self.arguments, recording.audio
        passages = recording.passages([arguments.tier] if arguments.tier else [])
        document = align_document(
            self.recognizer, audio, passages, self.lexicon, arguments.skip_errors
        )
        if skipped := [word for _, word in document.whole.skipped]:
            log.warning("%d word(s) are left out: %s", len(skipped), listing(skipped))
        if spans := [f"{start:.2f} to {end:.2f} s" for start, end in document.whole.untranscribed]:
            log.warning("the text lacks the speech from %s", listing(spans, 5))
        guesses = [f"{word} ({' '.join(phones)})" for word, phones in document.whole.guessed]
        if guesses and not has_letter_units(self.recognizer.lexicon):
            log.info("guessed the pronunciation of %s", listing(guesses, 100))
        name, channel = recording.ctm_name, arguments.ctm_channel
        return Alignment(audio, document, name, channel, recording.text_file)

    def write(
        self, recording: Recording, folder: OutputFolder, warnings: list[str] | None = None
    ) -> tuple[Findings, bool]:
        """Returns what the summary needs, and whether the recording had to be aligned.

        `warnings` is where the log is being collected. Without it, an output is written again
        even if it is up to date, so that its warnings are seen.
        """
        target = folder.target(recording.name, self.format.suffix)
        folder.require_no_input(target)
        record, inputs = folder.record(target), self._inputs(recording)
        if inputs and record.get("inputs") == inputs and target.is_file():
            is_edited = not folder.is_as_written(target, record)
            if is_edited:
                log.warning("%s: has been edited, and is kept", target)
            if is_edited or (warnings is not None and target.stat().st_size):
                return Findings(**record["findings"])._replace(is_edited=is_edited), False
        alignment = replace(self.align(recording), folder=target.parent)
        findings = Findings.of(alignment, warnings or [])
        other = folder.other_recording(target, recording.audio)
        text = self.format.writer(alignment)
        folder.write(target, text, recording.audio, inputs=inputs, findings=findings._asdict())
        if other:
            log.warning(message := f"{target}: replaces the alignment of {other}")
            findings.warnings.append(message)
        return findings, True

    def _inputs(self, recording: Recording) -> str | None:
        """None if that cannot be known, as of a pipe."""
        if isinstance(recording.text, Path):
            text: object = _contents(recording.text)
        else:
            text = [passage._replace(origin="") for passage in recording.text]
        parts = [_contents(Path(recording.audio)), text, self.settings, recording.ctm_name]
        return None if None in parts else digest(ascii(parts).encode())


def _contents(path: Path) -> str | None:
    return file_digest(path) if path.is_file() else None
