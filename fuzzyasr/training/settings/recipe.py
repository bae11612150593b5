"""The typed settings of a training run. Their values, and what they mean, are in conf/."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fuzzyasr.data.corpus import Utterance
from fuzzyasr.features.augment import Augmentation
from fuzzyasr.features.front_ends.base import FrontEnd
from fuzzyasr.features.waveform_augmentation import WaveformAugmentation
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.search.beam.phone_groups import PassSettings
from fuzzyasr.search.inputs import SCORERS
from fuzzyasr.search.multi_stack.search import StackSearch
from fuzzyasr.search.multi_stack.settings import SegmentWeights
from fuzzyasr.search.protocol import BeamSearch, Search
from fuzzyasr.search.settings import Pruning, Weights
from fuzzyasr.training.settings.hmm import HMMSettings, WordSettings
from fuzzyasr.training.settings.knowledge import KnowledgeSettings, PronunciationSettings
from fuzzyasr.training.settings.language_model import RecurrentSettings
from fuzzyasr.training.settings.network import (
    ChainSettings,
    CleanupSettings,
    CTCSettings,
    GeneratorSettings,
    ModelSettings,
    SelfTrainingSettings,
)
from fuzzyasr.training.settings.segments import (
    AntiPhonemeSettings,
    BoundarySettings,
    SegmentSettings,
)
from fuzzyasr.training.settings.spelling import SpellingSettings
from fuzzyasr.training.settings.timing import TimingSettings
from fuzzyasr.training.settings.trainer import TrainerSettings
from fuzzyasr.tuning.operator_choice import OperatorChoice, system_name
from fuzzyasr.utils.backend import Backend
from fuzzyasr.utils.errors import above_zero, require
from fuzzyasr.utils.specs import Spec
from fuzzyasr.utils.trust import Trust


@dataclass(frozen=True)
class TuneSettings:
    trials: int
    lattices: bool = False

    def __post_init__(self) -> None:
        above_zero(self, "tune", "trials")


@dataclass(frozen=True)
class Recipe:
    """The config of a training run as typed objects. Most fields are config keys."""

    stages: list[str]
    seed: int
    backend: Backend
    skip_unknown_words: bool
    features: FrontEnd
    augment: Augmentation
    hmm: HMMSettings
    words: WordSettings
    model: ModelSettings
    boundary: BoundarySettings
    segment: SegmentSettings
    anti_phoneme: AntiPhonemeSettings
    generator: GeneratorSettings
    tune: TuneSettings
    knowledge: KnowledgeSettings
    search: Pruning  # of the beam search, which aligns and trains whatever `method` is
    passes: PassSettings
    method: Search  # the search that the run is to end with
    weights: SegmentWeights
    trainer: TrainerSettings
    g1: OperatorChoice
    g2: OperatorChoice
    continues: bool  # from a checkpoint
    encoder: Spec | None = None  # None, here and below: the default that `model` describes
    loss: Spec | None = None
    optimizer: Spec | None = None
    scheduler: Spec | None = None
    callbacks: Sequence[Spec] = ()
    stage: Mapping[str, Spec] = field(default_factory=dict)  # the user's own, by name
    trust: Trust = field(default_factory=Trust)  # for reading back what a stage has saved
    waveform: WaveformAugmentation = field(default_factory=WaveformAugmentation)
    chain: ChainSettings = field(default_factory=ChainSettings)
    rnnlm: RecurrentSettings = field(default_factory=RecurrentSettings)
    cleanup: CleanupSettings = field(default_factory=CleanupSettings)
    pronunciation: PronunciationSettings = field(default_factory=PronunciationSettings)
    spelling: SpellingSettings = field(default_factory=SpellingSettings)
    timing: TimingSettings = field(default_factory=TimingSettings)
    ctc: CTCSettings = field(default_factory=CTCSettings)
    self_training: SelfTrainingSettings = field(default_factory=SelfTrainingSettings)
    untranscribed: Sequence[Utterance] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", self.method or BeamSearch())
        require(0 <= self.seed < 2**32, f"seed must be from 0 to 2^32 - 1, not {self.seed}")
        require(
            self.continues or self.model.init == "scratch", "model.init=checkpoint needs ckpt=FILE"
        )

    @property
    def stacks(self) -> StackSearch | None:
        """The search, if it is multi-stack decoding."""
        return self.method if isinstance(self.method, StackSearch) else None

    @property
    def generator_first(self) -> bool:
        """Whether `stages` has the generator before the classifiers, which read its network."""
        later = self.stages[self.stages.index("generator") :] if "generator" in self.stages else []
        return bool({*SCORERS} & {*later})

    def base_in(self, systems: Mapping[str, System]) -> str:
        """The system that the classifiers learn from, and that the search's systems are made of."""
        if self.generator_first:
            return system_name(self.g1, self.g2) if self.g1.learn or self.g2.learn else "generator"
        origins = (  # of a checkpoint's, which may have had its generator first
            system.origin
            for system in systems.values()
            if system.origin and system.origin in systems and not self.stacks
            if systems[system.origin].search == BeamSearch()
        )
        return next(origins, BASELINE)

    def leader_in(self, systems: Mapping[str, System], search: Search) -> str:
        """The system whose weights suit the first pass of a search that follows the beam search."""
        return self.base_in(systems) if search.uses_g1_in_prepare else BASELINE

    @property
    def frame_weights(self) -> Weights:
        """Where the weights of the system "product" start."""
        return BeamSearch().starting_weights(self.weights)
