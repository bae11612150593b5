import numpy as np
import pytest
import soundfile
import torch

from fuzzyasr import InputError
from fuzzyasr.data.corpus import Corpus, Utterance
from fuzzyasr.features.augment import Augmentation
from fuzzyasr.features.cache import FeatureCache
from fuzzyasr.features.front_ends.logmel import LogMel
from fuzzyasr.features.waveform_augmentation import WaveformAugmentation
from fuzzyasr.training.datamodule import BatchConfig, SpeechData


@pytest.fixture
def data_of(tmp_path):
    def data_of(sounds):
        utterances = []
        for name, samples in sounds.items():
            if samples is not None:
                soundfile.write(tmp_path / f"{name}.wav", samples, 16000)
            utterances.append(Utterance(name, tmp_path / f"{name}.wav", ("go", "go"), "s"))
        splits = dict.fromkeys(("train", "dev", "test"), utterances)
        corpus = Corpus("c", splits, {"GO": [("G", "O")]})
        return SpeechData(corpus, FeatureCache(tmp_path, LogMel()), states=3)

    return data_of


def noise(frames):
    return np.random.default_rng(frames).uniform(-0.5, 0.5, 160 * frames)


def test_silent_and_short_utterances_are_skipped_named_and_counted(data_of, caplog):
    data = data_of({"fits": noise(12), "short": noise(11), "silent": np.zeros(9000)})
    assert [batch.transcripts for batch in data.batches("train")] == [[("GO", "GO")]]
    assert "skipping 2 utterance(s)" in caplog.text and "short, silent" in caplog.text


def test_unreadable_files_are_listed_together(data_of):
    with pytest.raises(InputError, match=r"2 file.*a\.wav: no such file.*c\.wav"):
        data_of({"a": None, "b": noise(20), "c": None})


def test_the_epoch_decides_the_augmentation_and_labels_keep_step(data_of):
    data = data_of({"a": noise(40), "b": noise(70)})
    labels = {"train": {0: np.arange(40), 1: np.arange(70)}}
    data.batch_config = BatchConfig(1000, True, Augmentation(), labels)
    (first,), (again,), (other,) = (list(data.batches("train", epoch)) for epoch in (0, 0, 1))
    assert torch.equal(first.features, again.features) and not torch.equal(
        first.features, other.features
    )
    assert [part[-1] for part in first.labels.split(first.lengths.tolist())] == [39, 69]


def test_an_epoch_takes_the_utterance_or_a_copy_and_labels_keep_step(data_of):
    data = data_of({"a": np.r_[noise(30) / 100, noise(50)]})
    labels = {"train": {0: np.repeat([0, 1], [30, 50])}}
    waveform = WaveformAugmentation(copies=2, speeds=[0.5, 2.0], noise=0, babble=0, room=0)
    data.batch_config = BatchConfig(1000, labels=labels, waveform=waveform)
    batches = [batch for epoch in range(12) for batch in data.batches("train", epoch)]
    assert {len(batch.labels) for batch in batches} == {40, 80, 160}
    for batch in batches:
        loud = batch.features[0, :, :15].mean(1) > -4
        assert (loud != batch.labels).sum() <= 1
    assert [len(batch.labels) for batch in data.batches("train")] == [80]
