"""speechocean762 (OpenSLR 101): learners of English, with experts' scores for every phone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from fuzzyasr.data.corpora.forms.kaldi import Kaldi
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.data.io.ratings import Ratings, read_json_ratings, read_table_ratings
from fuzzyasr.utils.errors import InputError, Problems, require


@dataclass(frozen=True)
class SpeechOcean(Kaldi):
    """Its lexicon is the pronunciations that the experts scored against, without stress."""

    name = "speechocean762"

    @property
    def needs(self) -> str:
        return "data.root=DIR, the folder that has train, test and resource"

    def read(self, place: Path, split: str, problems: Problems) -> list[Utterance]:
        ratings, rated = self._ratings, []
        for u in super().read(place, split, problems):
            with problems.caught(u.origin):
                require(u.id in ratings, f'"{u.id}" has no scores')
                counts = len(u.words), len(ratings[u.id])
                require(len({*counts}) == 1, "it has {} words, but scores for {}".format(*counts))
                rated.append(replace(u, ratings=ratings[u.id]))
        self._read.extend(rated)
        return rated

    def units(
        self, train: Sequence[Utterance], probabilities: bool | None, problems: Problems
    ) -> Lexicon | None:
        if self.lexicon:
            return super().units(train, probabilities, problems)
        ways: dict[str, dict[tuple[str, ...], None]] = {}
        for u in self._read:
            for word, rated in zip(u.words, u.ratings or (), strict=True):
                ways.setdefault(word, {})[rated.phones] = None
        return {word: sorted(ways[word]) for word in sorted(ways)}

    @cached_property
    def _read(self) -> list[Utterance]:
        return []

    @cached_property
    def _ratings(self) -> Ratings:
        if self.root is None:
            raise InputError(f"data={self.name} needs {self.needs}")
        for path in (self.root / "resource/scores.json", self.root / "scores.json"):
            if path.is_file():
                return read_json_ratings(path)
        table = self.root / "phone_scores.csv"
        require(table.is_file(), f"{self.root}: has no resource/scores.json, nor {table.name}")
        return read_table_ratings(table, self.root / "resource/text-phone")
