import functools
import hashlib
import http.server
import io
import shutil
import tarfile
import threading
from pathlib import Path

import pytest

from fuzzyasr import InputError
from fuzzyasr.config.corpora import build_corpus
from fuzzyasr.data.corpora import an4, fsdd
from fuzzyasr.data.corpora.demo import demo
from fuzzyasr.data.corpora.download import Source, fetch, folder_digest
from fuzzyasr.data.corpora.mini_librispeech import ARCHIVES
from fuzzyasr.data.corpus import Utterance, respell, trainable
from fuzzyasr.lm import read_arpa


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a folder on the loopback address; gives the folder and the archive's URL."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (served := tmp_path / "served").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=served)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,), daemon=True).start()
        yield served / "c.tar.gz", f"http://127.0.0.1:{running.server_port}/c.tar.gz"
        running.shutdown()


def pack(archive, files, top="top"):
    with tarfile.open(archive, "w:gz") as tar:
        for name, content in files.items():
            member = tarfile.TarInfo(f"{top}/{name}")
            member.size = len(content)
            tar.addfile(member, io.BytesIO(content))


@pytest.fixture
def source(tmp_path, server):
    (tmp_path / "model/wav").mkdir(parents=True)
    (tmp_path / "model/wav/a.wav").write_bytes(b"sound")
    return Source(server[1], r".*\.wav", folder_digest(tmp_path / "model", r".*\.wav"))


def test_download_keeps_only_the_corpus_and_happens_once(tmp_path, server, source):
    pack(server[0], {"wav/a.wav": b"sound", "notes.txt": b"", "../outside.wav": b""})
    fetch(source, tmp_path / "corpus")
    server[0].unlink()
    fetch(source, tmp_path / "corpus")
    assert [p.name for p in (tmp_path / "corpus").rglob("*.*")] == ["a.wav"]
    assert not (tmp_path / "outside.wav").exists()


@pytest.mark.parametrize("fault", ["changed", "cut short", "absent"])
def test_a_failed_download_leaves_nothing_and_can_be_tried_again(tmp_path, server, source, fault):
    if fault != "absent":
        pack(server[0], {"wav/a.wav": b"other"})
    if fault == "cut short":
        server[0].write_bytes(server[0].read_bytes()[:60])
    with pytest.raises(InputError, match="digest" if fault == "changed" else "failed"):
        fetch(source, tmp_path / "into/corpus")
    assert not [path for path in (tmp_path / "into").iterdir() if path.is_dir()]
    pack(server[0], {"wav/a.wav": b"sound"})
    fetch(source, tmp_path / "into/corpus")
    assert (tmp_path / "into/corpus/wav/a.wav").read_bytes() == b"sound"


def test_fsdd_downloads_and_matches_its_digest(tmp_path, server, fsdd_root):
    with tarfile.open(server[0], "w:gz", compresslevel=0) as tar:
        tar.add(fsdd_root, "top")
    corpus = fsdd.fsdd(tmp_path / "fsdd", url=server[1])
    assert [len(split) for split in corpus.splits.values()] == [320, 80, 1600]


def test_fsdd_takes_any_subset(tmp_path, fsdd_root):
    (tmp_path / "recordings").mkdir()
    for name in ("7_theo_0", "0_theo_9", "3_theo_10"):
        shutil.copy(fsdd_root / f"recordings/{name}.wav", tmp_path / "recordings")
    splits = fsdd.fsdd(tmp_path).splits
    assert [u.words for split in splits.values() for u in split] == [
        ("SEVEN",),
        ("ZERO",),
        ("THREE",),
    ]


def test_an4(an4_root):
    assert folder_digest(an4_root, an4.SOURCE.keep) == an4.SOURCE.digest
    corpus = an4.an4(an4_root)
    sizes = [
        (len({u.speaker for u in split}), len(split), sum(len(u.words) for u in split))
        for split in corpus.splits.values()
    ]
    assert sizes == [(63, 807, 4612), (11, 141, 830), (10, 130, 773)]
    assert corpus.lexicon["A"] == [("AH",), ("EY",)]
    assert read_arpa(an4_root / "etc/an4.lm").sentence_log10(["GO"]) == pytest.approx(-2 * 2.0253)


def test_the_demo_has_unseen_voices(demo_corpus):
    voices = [{u.speaker for u in split} for split in demo_corpus.splits.values()]
    assert sum(map(len, voices)) == len(set().union(*voices)) == 24


def test_the_demo_is_the_same_whatever_was_synthesised_before(tmp_path):
    first, second = (demo(tmp_path / name, utterances_per_voice=1) for name in "ab")
    for one, other in zip(first.splits["train"], second.splits["train"], strict=True):
        assert one.path != other.path and one.path.read_bytes() == other.path.read_bytes()


def test_unknown_words_are_listed_at_once_or_skipped(caplog):
    lexicon = {"GO": [("G",)]}
    transcripts = {"a17": "go HALL LANE", "b01": "Go", "b02": "WEAN HALL"}
    utterances = respell(
        [Utterance(k, Path(), tuple(v.split())) for k, v in transcripts.items()], lexicon
    )
    with pytest.raises(InputError, match=r"3 words .*HALL \(utterance a17\), LANE .*WEAN"):
        trainable(utterances, lexicon, skip=False)
    assert [u.words for u in trainable(utterances, lexicon, skip=True)] == [("GO",)]
    assert "skipping 2" in caplog.text


def test_a_held_out_fsdd_speaker_is_the_whole_test_set(tmp_path):
    (tmp_path / "recordings").mkdir()
    for name in ("1_ann_0", "1_ann_44", "1_ann_45", "1_ann_49", "1_bo_0", "1_bo_47"):
        (tmp_path / f"recordings/{name}.wav").touch()
    splits = fsdd.fsdd(tmp_path, held_out="bo").splits
    assert {name: [u.id for u in split] for name, split in splits.items()} == {
        "train": ["1_ann_0", "1_ann_44"],
        "dev": ["1_ann_45", "1_ann_49"],
        "test": ["1_bo_0", "1_bo_47"],
    }
    with pytest.raises(InputError, match='no speaker "cy", only ann, bo'):
        fsdd.fsdd(tmp_path, held_out="cy")


def test_mini_librispeech_fetches_what_is_missing_and_keeps_dev_apart_from_test(
    tmp_path, server, monkeypatch
):
    served, url = server[0].parent, server[1].rpartition("/")[0]
    speakers = {"train-clean-5": "1", "dev-clean": "234", "dev-clean-2": "3", "test-clean": "5"}
    for subset, names in speakers.items():
        number = ARCHIVES[subset][0]
        (archive := served / f"{number}/{subset}.tar.gz").parent.mkdir(exist_ok=True)
        files = {f"{subset}/{s}/9/{s}-9.trans.txt": f"{s}-9-0 GO".encode() for s in names}
        pack(archive, files | {"README.TXT": b""}, "LibriSpeech")
        monkeypatch.setitem(
            ARCHIVES, subset, (number, hashlib.md5(archive.read_bytes()).hexdigest())
        )
    data = {"name": "mini_librispeech", "root": str(tmp_path / "libri"), "url": url}

    whole = (archive := served / "31/dev-clean-2.tar.gz").read_bytes()
    pack(archive, {"dev-clean-2/4/9/4-9.trans.txt": b"4-9-0 GO"}, "LibriSpeech")
    with pytest.raises(InputError, match=r"dev-clean-2\.tar\.gz: the files do not match"):
        build_corpus(data, tmp_path)
    assert sorted(path.name for path in tmp_path.glob("libri/[!.]*")) == [
        "dev-clean",
        "train-clean-5",
    ]
    archive.write_bytes(whole)
    (served / "31/train-clean-5.tar.gz").unlink()  # it is not fetched again

    for test, speaker in ((None, "3"), ("test-clean", "5")):
        splits = build_corpus(data | {"test": test}, tmp_path).splits
        assert ["".join(u.speaker for u in split) for split in splits.values()] == [
            "1",
            "24",
            speaker,
        ]
    with pytest.raises(InputError, match="has no subset of LibriSpeech"):
        build_corpus(data | {"root": str(served)}, tmp_path)
