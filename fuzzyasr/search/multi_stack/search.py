"""Multi-stack decoding as a `Search`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from torch import Tensor

from fuzzyasr.search.inputs import Frames, Model, SegmentScorers
from fuzzyasr.search.multi_stack.decoder import MultiStackDecoder
from fuzzyasr.search.multi_stack.segment_table import SegmentTable, score_segments
from fuzzyasr.search.multi_stack.settings import SegmentWeights, StackSettings
from fuzzyasr.search.paths import Path
from fuzzyasr.search.protocol import Ranges, Search, SearchSetup
from fuzzyasr.search.settings import Weights
from fuzzyasr.utils.errors import listing, require
from fuzzyasr.utils.gpu.dispatch import note_numba

_RANGES = {
    "segment_weight": (0.0, 15.0),
    "anti_weight": (0.0, 40.0),
    "length_power": (0.0, 1.5),
    "phone_penalty": (-30.0, 30.0),
}


@dataclass(frozen=True)
class StackSearch(StackSettings, Search):
    """Scores every allowed segment first, and then searches over the segments."""

    # In training: new systems use the first of these anti-phoneme models that has been trained.
    anti_phoneme_kinds: Sequence[str] = field(default=(), compare=False, repr=False)

    uses_g1_in_prepare = True
    unread_parts = ("pruning", "passes")

    def prepare(self, setup: SearchSetup, frames: Frames) -> list[SegmentTable]:
        beam, weights = setup.beam, SegmentWeights.of(setup.beam.weights)
        note_numba("the multi-stack search", beam.backend, frames.lengths.device)
        return score_segments(frames, setup.segments, self, weights, beam.g1, beam.backend)

    def decode(self, setup: SearchSetup, inputs: list[SegmentTable], lengths: Tensor) -> list[Path]:
        return self.decoder(setup)(inputs)

    def n_best(
        self, setup: SearchSetup, inputs: list[SegmentTable], lengths: Tensor, count: int
    ) -> list[list[Path]]:
        return self.decoder(setup).n_best(inputs, lengths, count)

    def decoder(self, setup: SearchSetup) -> MultiStackDecoder:
        beam, models = setup.beam, setup.segments
        classes, has_classifier = beam.space.units.segment_classes, "segment" in models.trained
        priors = beam.log_prior, models.log_prior[classes] if has_classifier else beam.log_prior
        weights = SegmentWeights.of(beam.weights)
        return MultiStackDecoder(
            beam.space, *priors, beam.g2, weights, self.limits, rescorer=setup.rescorer
        )

    def tunable(self, weights: Weights) -> Ranges:
        """One acoustic weight stays fixed, to set the scale."""
        weights = SegmentWeights.of(weights)
        used = {
            "segment_weight": weights.segment_weight and weights.frame_weight,
            "anti_weight": self.anti_phoneme != "none",
            "length_power": weights.segment_weight,
            "phone_penalty": True,
        }
        return super().tunable(weights) | {key: _RANGES[key] for key in used if used[key]}

    def systems(
        self, segments: SegmentScorers, weights: Weights
    ) -> dict[str, tuple[Search, Weights]]:
        """With a segment classifier, one system scores by segments alone and one adds frames."""
        trained = (kind for kind in self.anti_phoneme_kinds if kind in segments.anti_phoneme_kinds)
        search = replace(self, anti_phoneme=next(trained, "none"))
        weights = SegmentWeights.of(weights)
        weights = replace(
            weights, anti_weight=weights.anti_weight * (search.anti_phoneme != "none")
        )
        if "segment" not in segments.trained:
            return {"multi_stack": (search, replace(weights, segment_weight=0.0))}
        alone = replace(weights, frame_weight=0.0, segment_weight=weights.segment_weight or 1.0)
        return {"segment": (search, alone), "combined": (search, weights)}

    def starting_weights(self, weights: Weights) -> SegmentWeights:
        return replace(SegmentWeights.of(weights), segment_weight=0.0, anti_weight=0.0)

    def check(
        self, models: SegmentScorers, weights: Weights, acoustic: Model | None = None
    ) -> None:
        require(
            not acoustic or not (acoustic.learnt_from_dev or acoustic.units.topology.has_blank),
            "search=multi_stack needs phone models; train the hmm stage",
        )
        require(
            not self.needs_boundaries or "boundary" in models.trained,
            "this segmentation or stack size needs a boundary regressor; train the boundary stage",
        )
        require(
            not SegmentWeights.of(weights).segment_weight or "segment" in models.trained,
            "weights.segment_weight needs a segment classifier; train the segment stage",
        )
        kinds = models.anti_phoneme_kinds
        require(
            self.anti_phoneme in ("none", *kinds),
            f'there is no anti-phoneme model "{self.anti_phoneme}"'
            + (f", only {listing(kinds)}" if kinds else "")
            + "; train the anti_phoneme stage with it in anti_phoneme.kinds",
        )

    def requirements(self) -> dict[str, str]:
        return {"boundary": "this segmentation or stack size"} if self.needs_boundaries else {}

    def models_used(self, models: SegmentScorers) -> SegmentScorers:
        return models.only(["segment", *self.requirements()], [self.anti_phoneme])

    def advice(self, setup: SearchSetup) -> str:
        return self.loosening
