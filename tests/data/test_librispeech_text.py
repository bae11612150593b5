"""`lm.text=librispeech`, against a server on the loopback address."""

import gzip
import hashlib
import http.server
import itertools
import string
import threading
from collections import Counter
from pathlib import Path

import pytest
from helpers import SPECK, command, succeed

from fuzzyasr import InputError, Recognizer
from fuzzyasr.data.corpora import librispeech_text as module
from fuzzyasr.data.corpora.librispeech_text import librispeech_text

LINES = [f"{a} {b} GO" for a, b in itertools.product(string.ascii_uppercase, repeat=2)]
ARCHIVE = gzip.compress("".join(f"{line}\n" for line in LINES).encode())


class Mirror(http.server.BaseHTTPRequestHandler):
    """Sends as many bytes as the server's next `limits` allows, and notes where it started."""

    def do_GET(self):
        server, asked = self.server, self.headers["Range"]
        start = int(asked[6:-1]) if asked and server.ranges else 0
        server.starts.append(start)
        if self.path != "/11/librispeech-lm-norm.txt.gz" or start >= len(server.content):
            self.send_error(416 if start else 404)
            return
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", len(server.content) - start)
        self.end_headers()
        self.wfile.write(server.content[start:][: server.limits.pop(0) if server.limits else None])

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def mirror(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Mirror) as server:
        server.content, server.ranges, server.limits, server.starts = ARCHIVE, True, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setattr(module, "OPENSLR", server.url)
        monkeypatch.setattr(module, "MD5", hashlib.md5(ARCHIVE).hexdigest())
        monkeypatch.setattr(module, "WORDS", 3 * len(LINES))
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_sample_covers_the_sorted_text_evenly_and_one_download_serves_all(tmp_path, mirror):
    sample = librispeech_text(312, tmp_path).read_text()
    initials = Counter(line[0] for line in sample.splitlines())
    assert len(sample.split()) == pytest.approx(312, abs=3) and {*sample.splitlines()} < {*LINES}
    assert len(initials) == 26 and {*initials.values()} <= {3, 4, 5}
    whole = librispeech_text(None, tmp_path)
    assert whole == librispeech_text(10**9, tmp_path) and whole.read_bytes() == ARCHIVE
    whole.unlink()
    assert librispeech_text(312, tmp_path).read_text() == sample and mirror.starts == [0]


@pytest.mark.parametrize(
    ("ranges", "starts"), [(True, [0, 300, 700, 700]), (False, [0, 0, 0, 0])], ids=["206", "200"]
)
def test_a_broken_download_is_resumed(tmp_path, mirror, ranges, starts):
    mirror.ranges, mirror.limits = ranges, [300, 400, 0]
    with pytest.raises(InputError, match=r"connection closed.*again to resume"):
        librispeech_text(None, tmp_path)
    assert librispeech_text(None, tmp_path).read_bytes() == ARCHIVE and mirror.starts == starts


def test_a_download_that_was_stopped_after_its_last_byte_is_kept(tmp_path, mirror):
    path = librispeech_text(None, tmp_path)
    path.rename(f"{path}.partial")
    assert librispeech_text(None, tmp_path).read_bytes() == ARCHIVE
    assert mirror.starts == [0, len(ARCHIVE)]


def test_a_missing_wrong_or_damaged_file_is_refused(tmp_path, mirror):
    with pytest.raises(InputError, match="404"):
        librispeech_text(30, tmp_path, f"{mirror.url}/elsewhere")
    mirror.content = gzip.compress(b"ANOTHER TEXT\n")
    with pytest.raises(InputError, match="does not match the pinned MD5"):
        librispeech_text(30, tmp_path)
    assert not list(tmp_path.glob("*/[!.]*"))
    mirror.content = ARCHIVE
    librispeech_text(None, tmp_path).write_bytes(ARCHIVE[:-8] + bytes(8))
    with pytest.raises(InputError, match=r"damaged gzip file \(CRC.*delete it"):
        librispeech_text(30, tmp_path)
    assert not list(tmp_path.glob("*/sample*"))


def test_train_takes_the_text_from_the_corpus_mirror_unless_a_file_has_its_name(
    tmp_path, mirror, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(module, "OPENSLR", f"{mirror.url}/elsewhere")
    speech = (Path(__file__).parents[1] / "released/speech.flac").read_bytes()
    for n, subset in enumerate(["train-clean-5", "dev-clean", "dev-clean-2"]):
        (chapter := Path(f"libri/{subset}/{n}/9")).mkdir(parents=True)
        (chapter / f"{n}-9.trans.txt").write_text(f"{n}-9-0 GO ON NO")
        (chapter / f"{n}-9-0.flac").write_bytes(speech)
    options = [*SPECK[2:], "stages=[hmm]", "data=mini_librispeech", "data.root=libri"]
    options += [f"data.url={mirror.url}", "cache_dir=cache", "lm.text=librispeech"]
    succeed("train", *options, "lm.text_words=300", "run_dir=run")
    assert {*Recognizer.load("run/model.ckpt").lexicon} == {"GO", "ON", "NO", "G", "O", "N"}
    assert "text_words" in command("train", *options, "lm.text_words=600", "run_dir=run").err
    Path("librispeech").write_text("GO NOON")
    succeed("train", *options, "run_dir=own")
    assert "NOON" in Recognizer.load("own/model.ckpt").lexicon
    assert "text_words" not in Path("own/run.json").read_text()
