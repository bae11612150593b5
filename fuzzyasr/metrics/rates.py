"""Word and character error rates of texts, with their intervals and paired tests."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fuzzyasr.data.alternatives import Alternatives, parse_reference, rewritten, words_in
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.normalisers import NORMALISERS
from fuzzyasr.data.transcripts import Transcript
from fuzzyasr.metrics.edits import Counts
from fuzzyasr.metrics.reference_alignment import COSTS
from fuzzyasr.metrics.scores import Scored
from fuzzyasr.metrics.significance import Comparison, compare, wer_interval
from fuzzyasr.utils.errors import InputError, listing, require


@dataclass(frozen=True)
class ErrorRates:
    """What `error_rates` returns. Rates are in percent, and intervals are 95%.

    Attributes:
        words: The counts of each utterance, or of each speaker if speakers were given.
        characters: For each of those, the edit distance in characters and the reference's length.
    """

    words: list[Counts]
    characters: list[tuple[int, int]]

    @property
    def counts(self) -> Counts:
        """The counts of all the words."""
        return Counts.total(self.words)

    @property
    def wer(self) -> float:
        """The word error rate."""
        return self.counts.wer

    @property
    def cer(self) -> float:
        """The character error rate. Spaces count."""
        return Counts.total(self._letters).wer

    @property
    def wer_interval(self) -> list[float]:
        """Its two ends, by the bootstrap over utterances or speakers."""
        return wer_interval(self.words)

    @property
    def cer_interval(self) -> list[float]:
        """Its two ends, by the bootstrap over utterances or speakers."""
        return wer_interval(self._letters)

    @property
    def _letters(self) -> list[Counts]:
        return [Counts(correct=length, insertions=errors) for errors, length in self.characters]

    def against(self, baseline: "ErrorRates") -> Comparison:
        """Test this system against another that was scored on the same references.

        Returns:
            The `difference` in points of WER, which is negative if this system is the better, its
                `interval`, and the `p` of an exact paired permutation test.

        Raises:
            InputError: The two have different numbers of utterances or speakers.
        """
        require(
            len(self.words) == len(baseline.words), "the two were not scored on the same speech"
        )
        return compare(baseline.words, self.words)


def error_rates(
    references: Sequence[str],
    hypotheses: Sequence[str],
    *,
    speakers: Sequence[str] | None = None,
    normalise: str = "standard",
    costs: str = "sclite",
) -> ErrorRates:
    """Score texts as `fuzzyasr score` does.

    >>> error_rates(["day { bee / b } bay four"], ["Day B, bay for."]).wer
    25.0

    Args:
        references: A text for each utterance. It may have sclite's alternatives, `{ a / b }`, and
            optional words, `(uh)`.
        hypotheses: The recognised texts, in the same order.
        speakers: Who speaks each utterance. With them, intervals and tests resample speakers.
        normalise: `"standard"` ignores punctuation, `"whisper"` is Whisper's English normaliser,
            and `"none"` takes the words as they are. Case is always ignored.
        costs: `"sclite"` aligns as sclite does. `"equal"` finds the fewest errors, as jiwer does.

    Raises:
        InputError: The lists are empty or differ in length, or an option or some markup is wrong.
    """
    for name, choice, table in (("normalise", normalise, NORMALISERS), ("costs", costs, COSTS)):
        require(choice in table, f'{name} must be one of {listing(table)}, not "{choice}"')
    lists = {"references": references, "hypotheses": hypotheses}
    lists |= {} if speakers is None else {"speakers": speakers}
    for name, texts in lists.items():
        require(
            not isinstance(texts, str), f"{name} must be a list, with a text for each utterance"
        )
        require(
            len(texts) == len(references), f"{len(texts)} {name} for {len(references)} references"
        )
    require(len(references) > 0, "there are no references")
    rows = [
        scored(
            Transcript(str(index), said, f"references[{index}]"),
            Transcript(str(index), heard, f"hypotheses[{index}]"),
            normalise,
            costs,
        )
        for index, (said, heard) in enumerate(zip(references, hypotheses, strict=True))
    ]
    return rates_of(rows, speakers)


def scored(reference: Transcript, hypothesis: Transcript, normalise: str, costs: str) -> Scored:
    """Normalise and align the two texts. An error names the one at fault."""
    words_of, origin = NORMALISERS[normalise].words, hypothesis.origin
    try:
        if "}" in hypothesis.text:
            require(
                not any(isinstance(x, Alternatives) for x in parse_reference(hypothesis.text)),
                "has alternatives in braces, which only a reference may have",
            )
        heard, origin = words_of(hypothesis.text), reference.origin
        said = rewritten(parse_reference(reference.text), words_of)
        words = tuple(words_in(said, branches=1))
        utterance = Utterance(
            reference.id, Path(), words, reference.speaker or None, reference=said
        )
        row = Scored(utterance, heard, costs=COSTS[costs])
        _ = row.alignment  # here, where a text that is too long can be named
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return row


def rates_of(rows: Sequence[Scored], speakers: Sequence[str] | None = None) -> ErrorRates:
    groups = defaultdict(list)
    for group, row in zip(range(len(rows)) if speakers is None else speakers, rows, strict=True):
        groups[group].append(row)
    return ErrorRates(
        [Counts.total(row.counts for row in group) for group in groups.values()],
        [
            (sum(row.characters[0] for row in group), sum(row.characters[1] for row in group))
            for group in groups.values()
        ],
    )
