"""The built-in classes that a checkpoint may name without the user's trust.

These names are in released files, so an entry is never renamed or removed.
"""

from typing import Any

from fuzzyasr.features.front_ends.frozen import FrozenLayers
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.front_ends.pretrained import PretrainedCTC, PretrainedEncoder
from fuzzyasr.lm.recurrent import RecurrentLanguageModel
from fuzzyasr.models.acoustic import GivenPosteriors
from fuzzyasr.models.chain import ChainModel
from fuzzyasr.models.encoders.conformer import Conformer
from fuzzyasr.models.encoders.pretrained import PretrainedNetwork
from fuzzyasr.models.encoders.tdnn import TDNN
from fuzzyasr.models.encoders.tdnnf import FactorizedTDNN
from fuzzyasr.models.hmm_scorers import PhoneScorer, WordScorer
from fuzzyasr.models.phoneme import PhonemeClassifier
from fuzzyasr.models.segment import AntiMixture, AntiNetwork, BoundaryRegressor, SegmentClassifier
from fuzzyasr.models.stepped import CTCModel
from fuzzyasr.models.timing import PairClassifier
from fuzzyasr.search.phone_lattices.search import RescoringSearch
from fuzzyasr.utils.trust import Trust


def _by_name(*kinds: type) -> dict[str, Any]:
    return {kind.__name__: kind for kind in kinds}


FRONT_ENDS = _by_name(LogMel, PretrainedCTC, PretrainedEncoder, FrozenLayers)
MODELS = _by_name(PhoneScorer, WordScorer, PhonemeClassifier, GivenPosteriors, ChainModel, CTCModel)
PARTS = _by_name(BoundaryRegressor, SegmentClassifier, AntiNetwork, AntiMixture, PairClassifier)
LANGUAGE_MODELS = _by_name(RecurrentLanguageModel)
# As configs name them. They stand in a `_target_`, like a user's encoder.
ENCODERS = {
    f"fuzzyasr.models.{name}": kind
    for name, kind in _by_name(TDNN, Conformer, FactorizedTDNN, PretrainedNetwork).items()
}

BUILT_IN = Trust(given=ENCODERS | {"fuzzyasr.search.RescoringSearch": RescoringSearch})
