import shutil

import pytest
import torch
from helpers import command, metrics

from fuzzyasr import Recognizer
from fuzzyasr.data import read_audio
from fuzzyasr.graph.segments import TranscriptGraphs
from fuzzyasr.graph.units import Units
from fuzzyasr.hmm import score_together
from fuzzyasr.hmm.phones import Alignment
from fuzzyasr.training.eset import word_frames


@pytest.fixture(scope="module")
def small_fsdd(fsdd_root, tmp_path_factory):
    """Two speakers, five digits, and five test takes."""
    root = tmp_path_factory.mktemp("fsdd")
    (root / "recordings").mkdir()
    for path in fsdd_root.glob("recordings/[0-4]_[jt]*.wav"):
        if int(path.stem.rpartition("_")[2]) < 15:
            shutil.copy(path, root / "recordings")
    return root


@pytest.fixture
def train(small_fsdd, tmp_path):
    def train(arguments, folder=tmp_path):
        common = [f"data.root={small_fsdd}", f"run_dir={folder}", "wandb.mode=disabled"]
        done = command("train", *arguments.split(), *common)
        assert done.code == 0, done.err
        return done

    return train


@pytest.mark.parametrize(
    "choice",
    [
        "experiment=fsdd_dhmm",
        "experiment=fsdd_chmm hmm.topology=skip",
        "experiment=fsdd_chmm hmm.emissions=semicontinuous hmm.codebook=32 hmm.topology=ergodic",
        "experiment=fsdd_chmm hmm.states=2 hmm.transitions=[[0.9,0.1],[0,1]] backend=torch",
    ],
)
def test_each_speakers_checkpoint_gives_its_share_of_the_pooled_result(
    train, small_fsdd, tmp_path, choice
):
    train(choice)
    pooled = metrics(tmp_path)
    assert pooled["words"] == 50 and pooled["wer"] <= 8
    for speaker in ("jackson", "theo"):
        ckpt, folder = tmp_path / f"speakers/{speaker}/model.ckpt", tmp_path / f"eval-{speaker}"
        assert command("eval", f"ckpt={ckpt}", f"run_dir={folder}", "wandb.mode=disabled").code == 0
        assert metrics(folder)["words"] == 25
        assert metrics(folder)["wer"] == pooled["speakers"][speaker]
        path = small_fsdd / f"recordings/3_{speaker}_0.wav"
        assert command("transcribe", ckpt, path).out == f"{path}\tTHREE\n"


def test_the_decoder_picks_the_likeliest_word(train, fsdd_root, tmp_path):
    train("experiment=fsdd_dhmm")
    recognizer = Recognizer.load(tmp_path / "speakers/theo/model.ckpt")
    scorer = recognizer.system.model
    for path in sorted(fsdd_root.glob("recordings/[5-9]_nicolas_[01].wav")):  # all near misses
        spectra = recognizer.front_end(*read_audio(path))
        symbols = scorer.observer(spectra[None], torch.tensor([len(spectra)]))
        best = score_together(list(scorer.words), [symbols]).argmax()
        assert recognizer.transcribe(path).text == scorer.units.phones[best]
    assert recognizer.transcribe(torch.randn(320), 8000).words == ()  # fewer frames than states


def test_a_sweep_in_cross_validation_makes_a_table_and_leaves_test_alone(train, tmp_path):
    done = train("-m experiment=fsdd_dhmm words.folds=2 hmm=baum_welch,nc_fcm hmm.codebook=2,16")
    table = (tmp_path / "table.md").read_text()
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()[2:]]
    assert cells[0][:3] == ["hmm", "hmm.codebook", "WER %"] and table in done.out
    assert cells[4][:2] == ["nc_fcm", "2"] and "more than was varied" not in table
    assert cells[4][2].startswith(f"{metrics(tmp_path / '2')['wer']:.2f} (")
    lines = (tmp_path / "0/ref.trn").read_text().splitlines()
    assert len(set(lines)) == 100 and {line[-3:-1] for line in lines} == {
        f"_{n}" for n in range(10)
    }


def test_the_papers_five_rules_give_five_different_models(train, tmp_path):
    train("-m experiment=fsdd_dhmm data.speaker=theo hmm=baum_welch,fe,nc_fe,fcm,nc_fcm")
    words = [
        Recognizer.load(p).system.model.words for p in tmp_path.glob("*/speakers/*/model.ckpt")
    ]
    assert len({round(each[0].transitions[0, 0].item(), 4) for each in words}) == 5


def test_word_times_from_an_alignment():
    lexicon = {"AB": [("a", "b")]}
    graph = TranscriptGraphs(lexicon, Units.of(lexicon, 1))(["AB", "AB"])
    arcs = torch.tensor([0, 3, 4, 4, 1, 1, 5, 5, 6]).numpy()  # arcs 0 to 2 are the pauses
    assert list(word_frames(graph, Alignment(arcs, 0 * arcs))) == [(1, 4), (6, 9)]


def test_the_e_set(an4_root, tmp_path):
    """From a quarter of the training speech."""
    shutil.copytree(an4_root / "etc", tmp_path / "an4/etc", copy_function=shutil.copyfile)
    (tmp_path / "an4/wav").symlink_to(an4_root / "wav")
    files = tmp_path / "an4/etc/an4_train.fileids"
    files.write_text("\n".join(files.read_text().split()[::4]))
    options = [f"data.root={tmp_path}/an4", f"run_dir={tmp_path}", "wandb.mode=disabled"]
    done = command("train", "experiment=eset_dhmm", *options)
    assert done.code == 0, done.err
    said = (an4_root / "etc/an4_test.transcription").read_text().split()
    assert metrics(tmp_path)["words"] == sum(word in tuple("BCDEGPTVZ") for word in said)
    assert metrics(tmp_path)["wer"] < 65  # chance is 89
