"""What a stage works with: the settings, the data, the alignments and a way to fit a module."""

import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule

from fuzzyasr.data.io.lexicon import Lexicon
from fuzzyasr.evaluation.tracker import Tracker
from fuzzyasr.graph.letters import OpenVocabulary
from fuzzyasr.graph.units import Units
from fuzzyasr.lm.ngram import NGramModel
from fuzzyasr.models.acoustic import AcousticModel
from fuzzyasr.recognition.system import BASELINE, System
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignment_store import AlignmentStore
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.datamodule import BatchConfig, SpeechData
from fuzzyasr.training.dev_wer import DevWER
from fuzzyasr.training.fitting import (
    make_trainer,
    quiet_lightning,
    user_arguments,
    validation_interval,
)
from fuzzyasr.training.progress import CurveLogger, Progress
from fuzzyasr.training.recurrent_layers import safe_for_cudnn
from fuzzyasr.training.settings.recipe import Recipe
from fuzzyasr.training.step_curves import StepCurves
from fuzzyasr.training.strategies import placement
from fuzzyasr.utils import processes
from fuzzyasr.utils.backend import has_bfloat16
from fuzzyasr.utils.errors import InputError
from fuzzyasr.utils.tensor_files import save_tensors


@dataclass(frozen=True)
class Job:
    """What a stage works with.

    Attributes:
        recipe: The run's config as typed objects, such as `recipe.model.epochs`.
        data: The corpus, in batches.
        tracker: Takes curves, by `tracker.curve(name, step, values)`.
        work: A folder for what a stopped run needs. It is deleted when the run ends.
        start: The recogniser of `ckpt=`, or None.
        language_model: The n-gram for a new recogniser.
        data_config: The `data` group, as a checkpoint keeps it.
        customised: Whether `fit` applies the config's callbacks and `Trainer` arguments.
        text: Gives the file of `lm.text`, if there is one.
        stages: The names of the run's stages so far, with the present one last.
        spelling: How a new recogniser spells unknown words, or None.
        dictionary: All the pronunciations that the run was given, with those that it does not use.
    """

    recipe: Recipe
    data: SpeechData
    tracker: Tracker
    work: Path
    start: Recognizer | None = None
    language_model: NGramModel | None = None
    data_config: Mapping[str, Any] = field(default_factory=dict)
    customised: bool = False
    text: Callable[[], Path] | None = None
    stages: Sequence[str] = ()
    spelling: OpenVocabulary | None = None
    dictionary: Lexicon = field(default_factory=dict)

    @property
    def device(self) -> torch.device:
        """Where the models run."""
        return torch.device(self.recipe.trainer.device)

    @property
    def bfloat16(self) -> bool:
        """Whether the classifier trains in mixed precision: on `auto`, if the hardware has it."""
        if self.recipe.trainer.precision != "auto":
            return self.recipe.trainer.precision == "bfloat16"
        return has_bfloat16(self.device)

    def seed(self, *place: object) -> None:
        """Seed torch from the run's seed and from `place`, which may be any names and numbers."""
        torch.manual_seed(zlib.crc32(repr((self.recipe.seed, *place)).encode()))

    def alignments(self) -> Alignments:
        """The latest alignments of train and dev. The first are the HMMs', or the checkpoint's."""
        store = AlignmentStore(self.work, self.stages)
        if alignments := store.latest():
            return alignments
        if self.start is None:
            raise InputError("there are no alignments yet; list the hmm stage earlier in stages")
        alignments = Alignments.forced(self.start, self.data)
        if not self.start.system.model.units.topology.divides_phones:
            alignments = alignments.in_equal_states(self.recipe.hmm.states)
        store.keep_first(alignments)
        return self.alignments()  # as a resumed run reads them

    def keep_alignments(self, alignments: Alignments) -> None:
        """Make these the latest, for the rest of this stage and for the stages after it."""
        AlignmentStore(self.work, self.stages).keep(alignments)

    def kept_tree(self, stage: str, grow: Callable[[], Units]) -> Units:
        """The units that `grow` ties. A resumed run reads them, since rounding can settle a tie."""
        path = self.work / f"{stage}.tree"

        def saved() -> dict[str, Any]:
            if not path.exists():
                save_tensors(path, asdict(grow()))
            return torch.load(path, weights_only=True)

        return Units(**processes.from_first(saved))

    def new_recognizer(self, model: AcousticModel) -> Recognizer:
        """A recogniser with the run's front end, lexicon and language model.

        Args:
            model: The acoustic model of its one system, "product".
        """
        assert self.language_model, "the pipeline gives each job a language model"
        # Likelihoods have another scale than posteriors, and so have their beams.
        start, has_likelihoods = self.start, model.units.topology.has_likelihoods
        if start and start.system.model.units.topology.has_likelihoods != has_likelihoods:
            start = None
        return Recognizer(
            self.recipe.features,
            self.data.corpus.lexicon,
            self.language_model,
            {BASELINE: System(model, weights=self.recipe.frame_weights)},
            BASELINE,
            start.pruning if start else self.recipe.search,
            dict(self.data_config),
            rescorer=self.start.rescorer if self.start else None,
            spelling=self.spelling,
        )

    def labelled_batches(self, units: Units) -> BatchConfig:
        """Batches as the phoneme stage has them: augmented, with a label for each frame.

        Args:
            units: Those of the model to train, whose outputs the labels number.
        """
        alignments = self.alignments()
        return BatchConfig(
            self.recipe.model.batch_frames,
            False,
            self.recipe.augment,
            alignments.labels(self.data, units),
            waveform=self.recipe.waveform,
            weights=alignments.weights,
        )

    def fit(
        self,
        stage: str,
        module: LightningModule,
        epochs: int,
        batch_config: BatchConfig,
        steps: int | None = None,
    ) -> dict[str, float]:
        """Train a module with the run's devices, curves and exact resuming.

        Args:
            stage: A name for its curves and saved state, which no other call in the run uses.
            module: Its `training_step` gets a `Batch`. What it logs by epoch becomes a curve.
                If its `learning_system()` returns a `System`, as a `PhonemeModule`'s does, that
                system's WER on dev becomes one too.
            epochs: How many to train for.
            batch_config: How the batches are made.
            steps: For a module with training data of its own, the steps in an epoch.

        Returns:
            The last values that it logged under names that start with `dev_`.

        Raises:
            InputError: Lightning refuses the config's arguments or callbacks.
        """
        self.data.batch_config, self.data.in_step = batch_config, module.automatic_optimization
        data: dict[str, Any] = {"datamodule": self.data}
        if steps:
            steps = len(processes.equal_share(range(steps)))
            data = {"train_dataloaders": range(steps), "val_dataloaders": self.data.batches("dev")}
        return self.fit_on(stage, module, epochs, data)

    def fit_on(
        self, stage: str, module: LightningModule, epochs: int, data: Mapping[str, Any]
    ) -> dict[str, float]:
        """Like `fit`, with any `data`: the arguments of `Trainer.fit`, such as `datamodule`."""
        arguments = user_arguments(self.recipe) if self.customised else {}
        epochs = max(arguments.get("max_epochs", 0), 0) or epochs
        logger, last = CurveLogger(self.tracker), self.work / f"{stage}.last"
        dev_wer = DevWER(stage, self.data.splits["dev"], self.new_recognizer)
        progress = Progress(stage, epochs, last, logger, self.seed, dev_wer)
        step_curves = StepCurves(stage, self.tracker, arguments.get("log_every_n_steps"))
        validates = type(module).validation_step is not LightningModule.validation_step
        # Callbacks, and some schedulers, watch what is measured on dev.
        watched = arguments.get("callbacks") or getattr(module, "watches_dev", False)
        defaults = placement(self.device, module.automatic_optimization) | {
            "max_epochs": epochs,
            "limit_val_batches": None if validates and self.data.usable["dev"] else 0,
            "check_val_every_n_epoch": 1 if watched else validation_interval(epochs),
            "num_sanity_val_steps": 0,
            "reload_dataloaders_every_n_epochs": 1,
            "gradient_clip_val": 5.0 if module.automatic_optimization else None,
            "callbacks": [step_curves, progress],
            "logger": bool(arguments.get("callbacks")) and logger,
            "log_every_n_steps": 1,
            "default_root_dir": self.work.parent / "lightning" / stage,
        }
        recurrence = nullcontext() if self.device.type == "cpu" else safe_for_cudnn(module)
        with quiet_lightning(stage), progress.bar, recurrence:
            trainer = make_trainer(defaults, arguments)
            saved = last if processes.from_first(last.exists) else None
            trainer.fit(module, **data, ckpt_path=saved, weights_only=True)
        if str(arguments.get("precision", "32")).endswith(("-true", "64")):
            module.float()
        module.to(self.device).eval()
        return progress.dev_metrics
