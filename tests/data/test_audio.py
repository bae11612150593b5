import io
import pickle
import struct
from types import SimpleNamespace

import av
import numpy as np
import pytest
import soundfile
import torch

from fuzzyasr import InputError
from fuzzyasr.data import read_audio
from fuzzyasr.data.io.audio import ChannelPart, Part

TONE = (0.5 * np.sin(2 * np.pi * 440 * np.arange(8000) / 16000)).astype(np.float32)
PCM = (TONE * 32768).astype("<i2").tobytes()


@pytest.mark.parametrize(
    ("container", "subtype", "tolerance"),
    [
        *[("WAV", subtype, 1e-4) for subtype in ("PCM_16", "PCM_24", "PCM_32", "FLOAT")],
        ("WAV", "PCM_U8", 0.01),
        ("WAV", "ULAW", 0.02),
        ("FLAC", None, 1e-4),
        ("NIST", "PCM_16", 1e-4),
        ("OGG", None, 0.05),
        ("MP3", None, 0.05),
    ],
)
@pytest.mark.parametrize("name", ["a.WAV", "a.raw"])
def test_read_by_content(tmp_path, container, subtype, tolerance, name):
    soundfile.write(tmp_path / name, TONE, 16000, subtype, format=container)
    waveform, rate = read_audio(tmp_path / name)
    assert (rate, waveform.dtype, len(waveform)) == (16000, torch.float32, len(TONE))
    assert np.abs(waveform.numpy() - TONE)[500:-500].max() < tolerance


def test_stereo_is_mixed_down(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.stack([TONE, 0 * TONE], 1), 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav")[0], TONE / 2)


@pytest.mark.parametrize(
    ("riff", "data", "extra"),
    [
        (2**32 - 1, 2**32 - 1, b""),
        (0x7FFFF024, 0x7FFFF000, b""),
        (36, 0, b""),
        (len(PCM) + 48, len(PCM), b"JUNK\3\0\0\0abc\0"),
    ],
    ids=["ffmpeg's pipe", "sox's pipe", "no length", "extra chunk"],
)
def test_odd_wav_headers(tmp_path, riff, data, extra):
    form = b"fmt " + struct.pack("<IHHIIHH", 16, 1, 1, 16000, 32000, 2, 16)
    head = b"RIFF" + struct.pack("<I", riff) + b"WAVE" + form + extra
    (tmp_path / "a.wav").write_bytes(head + b"data" + struct.pack("<I", data) + PCM)
    np.testing.assert_allclose(read_audio(tmp_path / "a.wav")[0], TONE, atol=1e-4)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "no such file"),
        (lambda path: path.mkdir(), "is a folder"),
        (lambda path: path.touch(), "the file is empty"),
        (lambda path: path.write_text("hello\n" * 50), "cannot be read as audio"),
        (lambda path: soundfile.write(path, TONE * np.nan, 16000, "FLOAT"), "some samples are NaN"),
        (
            lambda path: soundfile.write(path, np.full((99, 2), 3e38), 16000, "FLOAT"),
            "some samples are .* beyond",
        ),
        (
            lambda path: path.write_bytes(
                b"NIST_1A\n 1024\nsample_coding -s26 pcm,embedded-shorten"
            ),
            ".*sph2pipe",
        ),
    ],
)
def test_broken_files_are_named(tmp_path, make, cause):
    make(tmp_path / "a.wav")
    with pytest.raises(InputError, match=rf"a\.wav: {cause}"):
        read_audio(tmp_path / "a.wav")


@pytest.mark.parametrize("container", ["WAV", "FLAC", "NIST"])
def test_a_part_is_those_samples_and_may_just_pass_the_end(tmp_path, container):
    soundfile.write(tmp_path / "a", TONE, 16000, format=container)
    whole = read_audio(tmp_path / "a")[0]
    assert torch.equal(read_audio(tmp_path / "a", Part(0.1, 0.25))[0], whole[1600:4000])
    for end in (None, 0.6):
        assert torch.equal(read_audio(tmp_path / "a", Part(0.4, end))[0], whole[6400:])
    with pytest.raises(InputError, match=r"lasts 0\.50 s, but the segment is from 0\.4 to 2 s"):
        read_audio(tmp_path / "a", Part(0.4, 2))


def test_a_part_is_read_alone_and_too_long_a_recording_not_at_all(tmp_path):
    samples = np.full(25_000, np.nan)  # reading a NaN is an error
    samples[5000:5010] = 0.5
    soundfile.write(tmp_path / "a.wav", samples, 1000, "FLOAT")
    assert read_audio(tmp_path / "a.wav", Part(5, 5.01), 24)[0].tolist() == [0.5] * 10
    with pytest.raises(InputError, match=r"a\.wav: longer than the limit of 24 s"):
        read_audio(tmp_path / "a.wav", longest=24)


def piped(container, codec, samples=TONE, rate=16000, seekable=False):
    """What FFmpeg writes. To a pipe, it cannot go back to put the length in the header."""
    file = io.BytesIO()
    target = file if seekable else SimpleNamespace(write=file.write)
    with av.open(target, "w", container) as output:
        stream = output.add_stream(codec, rate, layout="mono")
        frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
        frame.rate, frame.pts = rate, 0
        output.mux([*stream.encode(frame), *stream.encode(None)])
    return file.getvalue()


def written(samples, container, subtype=None, rate=16000):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=container)
    return file.getvalue()


def pitches(path, part=None):
    """The strongest frequency at a quarter and at three quarters of the way, and the seconds."""
    waveform, rate = read_audio(path, part)
    windows = (waveform[len(waveform) * n // 4 :][: rate // 20] for n in (1, 3))
    return [20 * int(torch.fft.rfft(w).abs().argmax()) for w in windows], len(waveform) / rate


LOW, HIGH = (
    (0.5 * np.sin(2 * np.pi * hz * np.arange(32000) / 16000)).astype(np.float32)
    for hz in (440, 900)
)
BOTH = np.concatenate([LOW, HIGH])
WHOLE = {
    "mp3 from a pipe": lambda: piped("mp3", "mp3", BOTH),
    "flac from a pipe": lambda: piped("flac", "flac", BOTH),
    "m4a": lambda: piped("ipod", "aac", BOTH, seekable=True),
    "aac": lambda: piped("adts", "aac", BOTH),
    "webm": lambda: piped("webm", "libopus", BOTH),
    "gsm": lambda: written(BOTH, "WAV", "GSM610"),
    "mp3 with no header": lambda: (mp3 := written(BOTH, "MP3"))[mp3.index(b"\xff\xf3", 100) :],
    "wav whose header stopped": lambda: written(LOW, "WAV") + written(HIGH, "RAW", "PCM_16"),
    "tagged mp3 joined": lambda: b"".join(
        piped("mp3", "mp3", x, seekable=True) for x in (LOW, HIGH)
    ),
    **{
        f"{kind} joined": lambda kind=kind: written(LOW, kind) + written(HIGH, kind)
        for kind in ("MP3", "FLAC", "OGG", "WAV")
    },
}


@pytest.mark.parametrize("kind", WHOLE)
def test_a_file_is_read_to_its_real_end_and_in_parts(tmp_path, kind, caplog):
    (path := tmp_path / "a.wav").write_bytes(WHOLE[kind]())
    assert pitches(path) == ([440, 900], pytest.approx(4, abs=0.25))
    assert pitches(path, Part(2.5, 3.5)) == ([900, 900], 1.0)
    assert not caplog.text


def test_a_tag_after_the_samples_is_not_read_as_sound(tmp_path):
    for tag in (b"TAG" + 125 * b"x", b"LIST\x10\0\0\0" + 16 * b"x"):
        (tmp_path / "a.wav").write_bytes(written(TONE, "WAV") + tag)
        assert len(read_audio(tmp_path / "a.wav")[0]) == len(TONE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (
            lambda: written(LOW, "FLAC") + written(LOW, "FLAC", rate=8000),
            "rates or channels differ",
        ),
        (lambda: written(BOTH, "FLAC")[:-2000], "cut short|cannot be read"),
        (lambda: piped("ipod", "aac", seekable=True)[:-500], "cannot be read as audio"),
        (lambda: b"ffconcat version 1.0\nfile other.wav\n", "cannot be read as audio"),
    ],
    ids=["two rates", "cut flac", "cut m4a", "playlist"],
)
def test_what_cannot_be_read_whole_is_refused(tmp_path, content, cause, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("other.wav", TONE, 16000)
    (tmp_path / "a").write_bytes(content())
    with pytest.raises(InputError, match=f"^a: .*({cause})"):
        read_audio("a")


def test_channels_that_cancel_give_the_sound_and_one_channel_can_be_read(tmp_path):
    soundfile.write(path := tmp_path / "a.wav", np.stack([TONE, -TONE], 1), 16000, "FLOAT")
    np.testing.assert_allclose(read_audio(path)[0], TONE)
    part = pickle.loads(pickle.dumps(ChannelPart(0.25, None, 1)))
    np.testing.assert_allclose(read_audio(path, part)[0], -TONE[4000:])
    assert part != ChannelPart(0.25, None, 0) and Part(0.25).channel is None
    with pytest.raises(InputError, match="has 2 channel"):
        read_audio(path, ChannelPart(0.0, None, 2))
