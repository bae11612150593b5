import gzip
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from fuzzyasr import InputError
from fuzzyasr.alignment.boundaries.labelled import labelled_recordings
from fuzzyasr.cli.aligning.recordings import find_recordings
from fuzzyasr.data.corpora.forms.folder import Folder
from fuzzyasr.data.corpora.forms.kaldi import Kaldi
from fuzzyasr.data.corpora.forms.librispeech import LibriSpeech
from fuzzyasr.data.corpora.forms.manifest import Manifest
from fuzzyasr.data.corpora.forms.sphinx import Sphinx
from fuzzyasr.data.corpora.forms.timit import FOLDED, Timit
from fuzzyasr.data.corpus import Utterance
from fuzzyasr.data.holding_out import hold_out
from fuzzyasr.data.io.textgrid import Interval, textgrid
from fuzzyasr.data.io.times import Layout
from fuzzyasr.data.transcripts import read_transcripts, transcript_file
from fuzzyasr.evaluation.scored_files import has_times, read_timed_files
from fuzzyasr.utils.errors import Problems


def lay(root, files):
    """None stands for a recording."""
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        if text is None:
            soundfile.write(root / name, np.zeros(9), 16000, format="NIST")
        elif name.endswith(".gz"):
            (root / name).write_bytes(gzip.compress(text.encode()))
        else:
            (root / name).write_text(text, encoding="utf-8")
    return root


def seen(corpus, split="test"):
    return [(u.id, u.path.name, " ".join(u.words), u.speaker, u.part) for u in corpus.split(split)]


def problems(corpus, root):
    return sorted(line.replace(f"{root}/", "") for line in corpus.problems["test"])


def test_kaldi_with_segments_and_paths_from_the_recipes_folder(tmp_path):
    files = {"wav.scp": "r wav/r 1.wav", "text": "u GO ON\nv", "spk2utt": "ann u v"}
    lay(tmp_path / "data/test", files | {"segments": "u r 0.5 1.25\nv r 2 -1"})
    corpus = Kaldi(lay(tmp_path, {"wav/r 1.wav": None}) / "data").corpus()
    assert seen(corpus) == [
        ("u", "r 1.wav", "GO ON", "ann", (0.5, 1.25)),
        ("v", "r 1.wav", "", "ann", (2, None)),
    ]
    assert corpus.split("test")[0].path.is_file()


def test_kaldi_explains_a_command_without_running_it_and_lists_the_rest(tmp_path):
    files = {
        "wav.scp": f"p touch {tmp_path}/ran |\nq a.ark:12\nr r.wav",
        "text": "a X\nb X\nc X\nd X\nd Y",
        "segments": "a p 0 1\nb s 0 1\nc r 2 1\ne r 0 1",
    }
    messages = problems(Kaldi(test=[lay(tmp_path, files)]).corpus(), tmp_path)
    assert messages[:-1] == [
        'segments, line 2: the recording "s" is not in wav.scp',
        "segments, line 3: the segment from 2 s ends before it starts",
        'segments, line 4: "e" is not in text',
        'text, line 4: "d" is not in segments',
        'text, line 5: "d" comes twice',
        messages[-2],
    ]
    assert "line 1: is a piped command" in messages[-2] and "line 2: archives" in messages[-1]
    assert not (tmp_path / "ran").exists()


@given(st.lists(st.text("ab1-| \n()", max_size=14), min_size=3, max_size=3))
def test_any_kaldi_or_sphinx_text_is_read_or_refused_by_name(tmp_path_factory, texts):
    root = tmp_path_factory.getbasetemp() / "fuzz_forms"
    names = ["text", "wav.scp", "segments", "etc/a_test.fileids", "etc/a_test.transcription"]
    lay(root, dict(zip(names, texts * 2, strict=False)))
    for corpus in (Kaldi(test=[root]).corpus(), Sphinx(root).corpus()):
        assert corpus.splits["test"] or corpus.problems["test"]
        assert all(line.startswith(str(root)) for line in corpus.problems["test"])


def test_sphinx_drops_fillers_and_variants_and_tells_equal_names_apart(tmp_path):
    files = {
        "etc/x_test.fileids": "ann/1\nbo/1",
        "etc/x_test.transcription": "<s> GO(2) +UM+ </s> (1)\nON (1)",
        "etc/x.filler": "+UM+ +UM+",
        "etc/x.dic": "GO G OW\n<sil> SIL",
        "wav/ann/1.sph": None,
    }
    corpus = Sphinx(lay(tmp_path, files)).corpus()
    assert seen(corpus) == [
        ("ann_1", "1.sph", "GO", "ann", None),
        ("bo_1", "1.wav", "ON", "bo", None),
    ]
    assert corpus.lexicon == {"GO": [("G", "OW")]}


def test_an4_in_the_sphinx_layout_has_its_published_sizes(an4_root):
    splits = Sphinx(an4_root).corpus().splits
    assert len(splits["train"]) + len(splits["dev"]) == 948
    assert sum(len(u.words) for u in splits["test"]) == 773


def test_librispeech_trains_on_every_subset_and_tests_on_the_clean_one(tmp_path):
    for who, name in enumerate(
        ["train-clean-100", "train-other-500", "dev-other", "test-clean", "test-other"]
    ):
        lay(
            tmp_path / f"LibriSpeech/{name}/{who}/7",
            {f"{who}-7.trans.txt": f"{who}-7-0 IT'S", f"{who}-7-0.flac": None},
        )
    corpus = LibriSpeech(tmp_path).corpus()
    assert [[u.speaker for u in split] for split in corpus.splits.values()] == [
        ["0", "1"],
        ["2"],
        ["3"],
    ]
    assert seen(corpus) == [("3-7-0", "3-7-0.flac", "IT'S", "3", None)]
    assert corpus.lexicon == {"IT'S": [("i", "t", "s")]}
    assert seen(LibriSpeech(tmp_path, test=[Path("test-other")]).corpus())[0][3] == "4"


def test_timit_has_its_standard_sets_and_folded_phones_with_times(tmp_path):
    times = "0 1600 h#\n1600 3200 q\n3200 4800 ix\n4800 6400 tcl\n6400 8000 zh\n8000 9600 h#"
    for home in ("TRAIN/DR1/FCJF0", "TEST/DR1/MDAB0", "TEST/DR1/FAKS0", "TEST/DR2/MABW0"):
        for name in ("SA1", "SX9"):
            files = {f"{name}.WAV": None, f"{name}.PHN": times, f"{name}.WRD": "1600 8000 is"}
            lay(tmp_path / "TIMIT" / home, files)
    corpus = Timit(tmp_path).corpus()
    assert [[u.id for u in split] for split in corpus.splits.values()] == [
        ["fcjf0_sx9"],
        ["faks0_sx9"],
        ["mdab0_sx9"],
    ]
    assert corpus.split("test")[0].phones == (("ih", 0.1, 0.3), ("sh", 0.4, 0.5))
    assert corpus.lexicon == {"ih": [("ih",)], "sh": [("sh",)]}
    full = Timit(tmp_path, transcripts="words", test_set="full", sa=True).corpus()
    assert [u.words for u in full.split("test")] == [("is",)] * 6
    assert (len(FOLDED.keys() - {"sil"} | {"q"}), len(set(FOLDED.values()))) == (61, 39)


def test_a_folder_with_every_kind_of_transcript(tmp_path):
    grid = textgrid({"phones": [Interval(0, 1, "g")], "utterance": [Interval(1, 2.5, "go on")]}, 3)
    texts = {
        "a.txt": "1 2 3\n",
        "ann/b.lab": "0 100000 sil\n100000 4000000 go",
        "ann/c.TextGrid": grid,
        "bo/x/d.TXT": "0.500000\t1.000000\tgo on\n",
    }
    lay(tmp_path, texts | {name.split(".")[0] + ".wav": None for name in texts})
    assert seen(Folder(test=[lay(tmp_path, {"README.txt": "", "._a.wav": ""})]).corpus()) == [
        ("a", "a.wav", "1 2 3", None, None),
        ("b", "b.wav", "go", "ann", None),
        ("c_00001000", "c.wav", "go on", "ann", (1, 2.5)),
        ("d_00000500", "d.wav", "go on", "bo", (0.5, 1)),
    ]
    corpus = Folder(test=[lay(tmp_path, {"e.wav": None, "f.lab": "go"})]).corpus()
    with pytest.raises(InputError, match=r"2 problems:\n.*e\.wav: has no .txt.*\n.*f\.lab: has no"):
        corpus.split("test")


@pytest.mark.parametrize(
    ("speakers", "kind"), [(20, "speaker"), (2, "recording"), (0, "recording")]
)
def test_a_tenth_is_held_out_whatever_the_order(tmp_path, speakers, kind):
    utterances = [
        Utterance(f"u{n}", tmp_path / str(n), (), speakers and f"s{n % speakers}")
        for n in range(40)
    ]
    splits, notes = hold_out(utterances, ["dev", "test"])
    assert [len(split) for split in splits.values()] == [32, 4, 4] and kind in notes["dev"]
    assert hold_out(utterances[::-1], ["dev", "test"])[0]["dev"] == splits["dev"][::-1]
    if kind == "speaker":
        assert [len({u.speaker for u in split}) for split in splits.values()] == [16, 2, 2]


PHN, WRD = "0 1 g\n1 9 ow", "0 9 go"
KALDI = {"text.gz": "u go", "wav.scp.gz": "r a.wav", "segments.gz": "u r 0 1", "utt2spk.gz": "u s"}
COMPRESSED = [
    (Folder, {"a.srt.gz": "0:00 --> 0:01\ngo", "a.wav": None}),
    (Folder, {"a.txt": "go", "a.txt.gz": "old", "a.wav": None}),
    (Kaldi, KALDI | {"a.wav": None}),
    (LibriSpeech, {"1/2/1-2.trans.txt.gz": "1-2-0 go", "1/2/1-2-0.flac": None}),
    (Manifest, {"Train.csv.gz": "path,text\na.wav,go", "a.wav": None}),
    (Sphinx, {"etc/x_train.fileids.gz": "a", "etc/x_train.transcription.gz": "go (a)"}),
]


@pytest.mark.parametrize(("form", "files"), COMPRESSED)
def test_a_corpus_finds_its_compressed_texts(tmp_path, form, files):
    reader, problems = form(lay(tmp_path, files)), Problems()
    (place,) = reader.usual(tmp_path, "train")
    assert [u.words for u in reader.read(place, "train", problems)] == [("go",)]
    if form in (Folder, Kaldi, LibriSpeech):
        (recording,) = find_recordings(tmp_path, lambda _: False, problems)
        assert [passage.tokens for passage in recording.passages(())] == [("go",)]
    assert not problems


def test_compressed_times_are_found(tmp_path):
    lay(tmp_path, {"s/x.PHN.gz": PHN, "s/x.WRD.gz": WRD, "s/x.WAV": None})
    (utterance,) = Timit(transcripts="words").read(tmp_path, "train", Problems())
    (labelled,) = labelled_recordings(tmp_path)
    assert utterance.words == ("go",)
    assert [[timed.label for timed in level] for level in labelled.times] == [["go"], ["g", "ow"]]
    assert read_timed_files(tmp_path, Layout()) == ({"s/x": labelled.times}, [])


def test_a_compressed_kaldi_folder_is_scored_by_its_text(tmp_path):
    lay(tmp_path, KALDI | {"cuts.jsonl.gz": '{"id": "u"}'})
    (transcript,) = read_transcripts(transcript_file(tmp_path, True)).values()
    assert (transcript.text, transcript.speaker, has_times(tmp_path)) == ("go", "s", False)
