"""Lightning's arguments, callbacks, schedulers and loggers, and a `Trainer` of the user's own."""

import copy
import math
from pathlib import Path

import pytest
import torch
from helpers import SPECK, command, curve, metrics, succeed
from lightning import Callback, Trainer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import fuzzyasr
from fuzzyasr import Recognizer
from fuzzyasr.training import PhonemeModule, Stage

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:lightning")


class Watcher(Callback):
    """It keeps its notes on the class, since a config builds its own instance."""

    notes = stop_at = None

    def on_train_epoch_start(self, trainer, module):
        if trainer.current_epoch == Watcher.stop_at:
            Watcher.stop_at = None
            raise OSError(28, "No space left on device")

    def on_train_batch_start(self, trainer, module, batch, batch_idx):
        self.hook = module.model.encoder.unpair.register_forward_hook(
            lambda *arguments: setattr(self, "dtype", arguments[-1].dtype)
        )

    def on_train_batch_end(self, trainer, module, outputs, batch, batch_idx):
        self.hook.remove()
        note = {"epoch": trainer.current_epoch, "step": trainer.global_step, "dtype": self.dtype}
        note |= {
            "lr": trainer.optimizers[0].param_groups[0]["lr"],
            "sum": batch.features.sum().item(),
        }
        Watcher.notes.append(note)


WATCHED = [*SPECK, f"+callbacks.watcher._target_={__name__}.Watcher", "logger=csv"]


@pytest.fixture(autouse=True)
def notes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Watcher.notes, Watcher.stop_at = [], None
    return Watcher.notes


def weights(folder):
    return Recognizer.load(f"{folder}/model.ckpt").system.model.state_dict()


def test_under_a_users_trainer_the_rate_stays_in_its_cycle_and_batches_do_not_repeat(notes):
    limits = [{"max_steps": 12}, {"max_steps": 12, "max_epochs": -1}, {"max_epochs": 3}]
    seen = []

    class OwnTrainer(Stage):
        def run(self, recognizer, job):
            job.data.batch_config = job.labelled_batches(recognizer.system.model.units)
            loaders = [{"datamodule": job.data}] * 2 + [
                {"train_dataloaders": job.data.batches("train", 0)}
            ]
            for limit, data in zip(limits, loaders, strict=True):
                module = PhonemeModule(copy.deepcopy(recognizer.system.model), job.recipe.model)
                quiet = {
                    "logger": False,
                    "enable_checkpointing": False,
                    "enable_progress_bar": False,
                }
                Trainer(accelerator="cpu", callbacks=[Watcher()], **quiet, **limit).fit(
                    module, **data
                )
                seen.append(notes.copy())
                notes.clear()
            return recognizer

    stage = {"own": {"_target_": OwnTrainer}}
    fuzzyasr.train(*SPECK, "stages=[hmm,phoneme,own]", "split=dev", stage=stage)
    for steps in seen:
        rates = [step["lr"] for step in steps]
        assert steps[-1]["epoch"] > 0 and len({step["sum"] for step in steps}) == len(steps)
        assert min(rates) > 0 and rates[-1] < 2e-4 and max(rates) == pytest.approx(4e-3, rel=0.05)


def test_accumulation_takes_one_step_for_two_batches(notes):
    succeed("train", *WATCHED, "trainer.accumulate_grad_batches=2", "run_dir=run")
    batches = [sum(note["epoch"] == epoch for note in notes) for epoch in (0, 1)]
    assert min(batches) > 2 and notes[-1]["step"] == sum(math.ceil(n / 2) for n in batches)
    error = command(
        "train", *WATCHED, "trainer.accumulate_grad_batches=3", "run_dir=run"
    ).only_error()
    assert "another configuration" in error and "accumulate_grad_batches" in error


@pytest.mark.parametrize(
    ("precision", "dtype"),
    [
        ("float32", torch.float32),
        ("bfloat16", torch.bfloat16),
        ("32", torch.float32),
        ("bf16-mixed", torch.bfloat16),
        ("64-true", torch.float64),
    ],
)
def test_the_network_trains_in_the_precision_and_is_saved_in_float32(notes, precision, dtype):
    succeed("train", *WATCHED, f"trainer.precision={precision}", "run_dir=run")
    assert {note["dtype"] for note in notes} == {dtype}
    assert (
        torch.load("run/model.ckpt")["models"][0]["state"]["shared.weight"].dtype == torch.float32
    )
    first, last = curve(Path("run"), "phoneme", "train_loss")
    assert last < first


def test_early_stopping_stops_and_a_resumed_run_stays_stopped(notes, monkeypatch):
    options = [*WATCHED, "model.epochs=40", "callbacks=early_stopping", "run_dir=run"]
    options += ["callbacks.early_stopping.min_delta=100", "callbacks.early_stopping.patience=2"]
    with monkeypatch.context() as patch:  # stopped between the last epoch and the stage's end
        patch.setattr("fuzzyasr.training.stages.phoneme._with_classifier", failing_second_time())
        assert "stopped early, after epoch 3" in command("train", *options).err
    assert Path("run/stages/phoneme.last").exists()
    succeed("train", *options)
    assert notes[-1]["epoch"] == 2 and len(curve(Path("run"), "phoneme", "dev_loss")) == 3


@pytest.mark.parametrize(("seconds", "saved"), [(0.5, [0, 1, 2, 3]), (1.5, [0, 2]), (9, [0])])
def test_slow_saves_are_spaced_out(monkeypatch, seconds, saved):
    """By a clock on which an epoch takes 10 s."""
    now, epochs, save = [0.0], [], Trainer.save_checkpoint

    def slow_save(trainer, path, **options):
        if path.name == "phoneme.last":
            now[0] += seconds
            epochs.append(trainer.current_epoch)
        save(trainer, path, **options)

    monkeypatch.setattr("fuzzyasr.training.progress.perf_counter", lambda: now[0])
    monkeypatch.setattr(Watcher, "on_train_epoch_start", lambda *_: now.append(now.pop() + 10))
    monkeypatch.setattr("fuzzyasr.training.progress._Speed.rates", lambda *_: {})
    monkeypatch.setattr(Trainer, "save_checkpoint", slow_save)
    succeed("train", *WATCHED, "model.epochs=4", "run_dir=run")
    assert epochs == saved


def failing_second_time():
    from fuzzyasr.training.stages.phoneme import _with_classifier

    calls = []

    def failing(*arguments):  # the first call is the rehearsal's
        if calls:
            raise OSError(28, "No space left on device")
        calls.append(None)
        return _with_classifier(*arguments)

    return failing


@pytest.mark.parametrize(
    ("options", "rates"),
    [
        ("scheduler=step scheduler.step_size=2 optimizer=sgd", [0.1, 0.1, 0.05, 0.05]),
        (
            "scheduler=plateau scheduler.patience=0 +scheduler.threshold=0.9",
            [4e-3, 4e-3, 2e-3, 1e-3],
        ),
    ],
)
def test_torchs_schedulers_set_the_rate_and_resume_exactly(notes, options, rates):
    options = [*WATCHED, *options.split(), "trainer.max_epochs=4"]
    succeed("train", *options, "run_dir=whole")
    assert [next(n["lr"] for n in notes if n["epoch"] == e) for e in range(4)] == pytest.approx(
        rates
    )
    Watcher.stop_at = 2
    assert command("train", *options, "run_dir=broken").code == 1
    succeed("train", *options, "run_dir=broken")
    torch.testing.assert_close(weights("broken"), weights("whole"), atol=0, rtol=0)
    assert curve(Path("broken"), "phoneme", "dev_loss") == curve(
        Path("whole"), "phoneme", "dev_loss"
    )


def test_tensorboard_and_csv_get_the_curves_and_the_result_and_wandb_nothing():
    options = [option for option in SPECK if not option.startswith("wandb")]
    printed = succeed("train", *options, "logger=[csv,tensorboard]", "run_dir=run").out
    events = EventAccumulator("run/tensorboard/version_0").Reload()
    losses = [event.value for event in events.Scalars("phoneme/train_loss")]
    assert len(losses) == 2 and losses == pytest.approx(curve(Path("run"), "phoneme", "train_loss"))
    assert curve(Path("run"), "test", "wer") == [metrics(Path("run"))["wer"]]
    assert "run/tensorboard/version_0" in printed and not Path("run/wandb").exists()


def test_trainer_stages_gives_the_arguments_to_another_stage():
    options = ["trainer.stages=[hmm]", "trainer.max_epochs=5", "logger=csv", "run_dir=run"]
    succeed("train", *SPECK, *options)
    assert len(curve(Path("run"), "hmm", "log_likelihood")) == 5
    assert len(curve(Path("run"), "phoneme", "train_loss")) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("trainer.max_epoch=1", 'did you mean "trainer.max_epochs"?'),
        ("+trainer.colour=red", 'no option "trainer.colour"'),
        ("+trainer.num_nodes=2", "start the processes with torchrun"),
        ("trainer.precision=8", "trainer: ValueError: Precision '8' is invalid"),
        ("trainer.gradient_clip_algorithm=axe", "gradient_clip_algorithm"),
        ("trainer.stages=[tune]", "trainer.stages lists tune, which stages does not"),
        ("stages=[hmm] trainer.max_steps=3", "trainer.max_steps would change nothing"),
        ("stages=[hmm] encoder=conformer", "encoder would change nothing"),
        ("optimizer=sgd +optimizer.betas=[0,0]", 'torch.optim.SGD: it takes no argument "betas"'),
        ("optimizer.eps=0.1", "write +optimizer.eps=..."),
        ("callbacks=early_stopping callbacks.early_stopping.mode=up", "EarlyStopping"),
        ("logger=csv wandb.mode=online", "wandb.mode needs W&B among the loggers"),
    ],
)
def test_mistakes_get_one_line_before_training(options, message):
    assert message in command("train", *SPECK, *options.split(), "run_dir=run").only_error()
    assert not Path("run").exists()


def test_the_debug_config_passes_through_every_stage():
    done = succeed("train", "debug=default", "data.utterances_per_voice=2", "data.snr_db=25")
    stages = "hmm realign phoneme passes boundary segment anti_phoneme generator tune knowledge"
    assert all(f"\n{stage}: done in" in done.err for stage in stages.split())
    assert len(list(Path("runs").glob("debug-*/model.ckpt"))) == 1


def test_a_scheduler_whose_total_steps_run_out_keeps_its_last_rate(notes):
    scheduler = {
        "_target_": "torch.optim.lr_scheduler.OneCycleLR",
        "max_lr": 0.01,
        "total_steps": 5,
    }
    fuzzyasr.train(*WATCHED, scheduler=scheduler)
    assert len(notes) > 6 and notes[-1]["lr"] == pytest.approx(0.01 / 25 / 1e4)
