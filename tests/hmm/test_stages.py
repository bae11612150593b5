"""The stages `hmm` and `tied` as a run uses them: pruned, on a subset, stopped and shared."""

import copy
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from helpers import MICRO, command

from fuzzyasr.graph.units import Units
from fuzzyasr.hmm.phones import Alignment
from fuzzyasr.hmm.tying import ContextStatistics
from fuzzyasr.recognizer import Recognizer
from fuzzyasr.training.alignments import Alignments
from fuzzyasr.training.hmm_subset import data_of_pass
from fuzzyasr.training.modules.hmm import EMModule
from fuzzyasr.training.settings.hmm import HMMSettings
from fuzzyasr.training.stages.tied import tied_gaussians, tied_module

OPTIONS = [
    *MICRO,
    "stages=[hmm,tied]",
    "split=dev",
    "hmm=nc_fe",
    "hmm.passes=6",
    "hmm.beam=200",
    "hmm.subset_hours=0.01",
    "hmm.batch_frames=200",
    "hmm.tied_passes=2",
    "hmm.tied_components=2",
]


def train(folder, *options):
    done = command("train", *OPTIONS, *options, f"run_dir={folder}")
    assert done.code == 0, done.err
    return Recognizer.load(folder / "model.ckpt").system.model


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    """The model, each pass's number of frames, and each stage's alignments with their data."""
    frames, aligned = [], []
    end_pass, alignments = EMModule.end_pass, EMModule.alignments

    def counting(module):
        frames.append(int(module.totals["frames"]))
        return end_pass(module)

    def keeping(module):
        aligned.append((alignments(module), module.data))
        return aligned[-1][0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EMModule, "end_pass", counting)
        patch.setattr(EMModule, "alignments", keeping)
        return train(tmp_path_factory.mktemp("tied")), frames, aligned


def test_the_subset_is_the_shortest_utterances_and_never_empty():
    split = SimpleNamespace(frames=[360_000, 90_000, 180_000, 10, 90_000])
    data = SimpleNamespace(splits={"train": split}, usable={"train": [0, 1, 2, 4], "dev": [7]})
    for hours, expected in [(0.1, [1]), (0.6, [1, 4]), (1.5, [1, 2, 4]), (9, [0, 1, 2, 4])]:
        subset = data_of_pass(data, HMMSettings(subset_hours=hours), 9)
        assert subset.usable == {"train": expected, "dev": [7]}
    assert data_of_pass(data, HMMSettings(subset_hours=0.1), 10).usable["train"] == [0, 1, 2, 4]


def test_only_the_first_two_thirds_of_the_monophone_passes_use_the_subset(unbroken):
    _, frames, [(_, data), _] = unbroken
    everything = sum(data.splits["train"].frames)
    assert frames == [frames[0]] * 4 + [everything] * 4
    assert 3000 < frames[0] <= 3600 < everything


def test_a_tied_state_starts_as_the_gaussian_of_its_frames():
    units = Units(("a", "b"), 2).with_context([(1, "left", (2,))])
    random, statistics = np.random.default_rng(0), ContextStatistics(units.with_context(), 3)
    unit = random.choice(np.flatnonzero(units.monophones < 2), 400)  # "b" is never heard
    state, frames = random.integers(2, size=400), torch.randn(400, 3).double()
    statistics.add(frames, unit, state)
    gaussians = tied_gaussians(statistics, units, torch.tensor([0.0, 0.0, 9.0]))
    for output in range(units.output_count):
        aligned = frames if output in (3, 4) else frames[units.outputs[unit, state] == output]
        torch.testing.assert_close(gaussians.means[output, 0], aligned.mean(0))
        variances = [*aligned.var(0, correction=0)[:2].tolist(), 9.0]
        assert gaussians.variances[output, 0].tolist() == pytest.approx(variances)


def test_tied_alignments_name_the_transcripts_arcs_and_stay_near_the_monophones(unbroken):
    model, _, [(before, data), (after, _)] = unbroken
    phones = Units(model.units.phones)
    assert model.units.output_count > phones.output_count
    for split in ("train", "dev"):
        old, new = (dict(paths.units_along(data, phones, split)) for paths in (before, after))
        assert sorted(new) == data.usable[split]
        assert 0.8 < np.concatenate([old[index] == new[index] for index in new]).mean() < 1


def test_a_pause_that_the_first_alignments_found_stays_one(unbroken):
    """Here it is made to cover the start of the first word, where no model would put it."""
    model, _, [(before, data), _] = unbroken
    phones, (index, path) = Units(model.units.phones), next(iter(before.by_split()["dev"].items()))
    start = int((dict(before.units_along(data, phones, "dev"))[index] != 0).argmax())
    delayed = Alignment(*(part.copy() for part in path))
    delayed.arc[: start + 8] = 0
    given = copy.deepcopy(before)
    given.add("dev", [index], [delayed])
    recipe = SimpleNamespace(hmm=HMMSettings(beam=200), backend="auto")
    after = tied_module(data, given, recipe).alignments()
    assert not dict(after.units_along(data, phones, "dev"))[index][: start + 5].any()


def test_a_run_that_is_stopped_again_and_again_ends_the_same(unbroken, tmp_path, monkeypatch):
    class Stopped(BaseException):
        pass

    def stopping(method, calls):
        count = iter(range(1, 99))

        def call(*arguments):
            result = method(*arguments)
            if next(count) in calls:
                raise Stopped
            return result

        return call

    # On the subset, at the first pass after it, in `tied`, and once its alignments are saved.
    monkeypatch.setattr(EMModule, "begin_pass", stopping(EMModule.begin_pass, {3, 6, 10}))
    monkeypatch.setattr(Alignments, "save", stopping(Alignments.save, {2}))
    for _ in range(4):
        with pytest.raises(Stopped):
            train(tmp_path)
    model = train(tmp_path)
    assert model.units == unbroken[0].units
    torch.testing.assert_close(model.state_dict(), unbroken[0].state_dict(), rtol=0, atol=0)


def test_two_processes_give_what_one_gives(unbroken, tmp_path):
    model = train(tmp_path, "trainer=ddp")
    assert model.units == unbroken[0].units
    torch.testing.assert_close(model.state_dict(), unbroken[0].state_dict(), rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(
    "option, message",
    [
        ("hmm.beam=0", "hmm.beam must be above 0"),
        ("hmm.subset_hours=-1", "hmm.subset_hours must be above 0"),
        ("hmm.tied_components=3", "hmm.tied_passes=2 is too few to split up to 3 components"),
        ("hmm.emissions=full", "the tied stage needs hmm.emissions=diagonal"),
    ],
)
def test_bad_settings_are_refused(option, message, tmp_path):
    done = command("train", *OPTIONS, option, f"run_dir={tmp_path}")
    assert done.code != 0 and message in done.err
