"""The sound of videos lies where a player puts it."""

import io
from fractions import Fraction

import av
import numpy as np
import pytest
import soundfile

from fuzzyasr import InputError
from fuzzyasr.data import read_audio
from fuzzyasr.data.io.audio import Part

RATE = 48000
CODECS = {
    "matroska": ("mpeg4", "aac"),
    "mp4": ("mpeg4", "aac"),
    "mpegts": ("mpeg2video", "mp2"),
    "mpeg": ("mpeg2video", "mp2"),
    "flv": ("flv", "aac"),
    "nut": ("mpeg4", "mp2"),
    "asf": ("wmv2", "mp2"),
}


def film(container, beeps, pictures=(0, 4), jitter=0.0):
    """A beep of about 0.5 s at each of these times, with no sound at all between them."""
    random, packets = np.random.default_rng(0), []
    with av.open(file := io.BytesIO(), "w", container) as output:
        if pictures:
            video = output.add_stream(CODECS[container][0], 25, width=16, height=16)
        audio = output.add_stream(CODECS[container][1], RATE, layout="mono")
        output.start_encoding()
        for number in range(*(25 * second for second in pictures or (0,))):
            picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
            picture.pts, picture.time_base = number, Fraction(1, 25)
            packets += video.encode(picture)
        size = audio.codec_context.frame_size
        tone = np.sin(np.arange(size) * 2 * np.pi / 64, dtype=np.float32)[None] / 2
        for start in beeps:
            for place in range(0, RATE // 2, size):
                frame = av.AudioFrame.from_ndarray(tone, "flt", "mono")
                frame.rate, frame.time_base = RATE, Fraction(1, RATE)
                frame.pts = round((start + jitter * random.random()) * RATE) + place
                packets += audio.encode(frame)
        packets += audio.encode(None)
        output.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return file.getvalue()


def onsets(path, part=None):
    loud = np.flatnonzero(read_audio(path, part)[0].abs() > 0.2) / RATE
    return loud[np.diff(loud, prepend=-1) > 0.005].tolist()


@pytest.mark.parametrize("container", CODECS)
def test_sound_that_starts_late_is_late(tmp_path, container, caplog):
    (path := tmp_path / "a").write_bytes(film(container, [2.0]))
    assert onsets(path) == pytest.approx([2.0], abs=0.05) and not caplog.text


@pytest.mark.parametrize("container", ["matroska", "mp4", "flv", "nut"])
def test_a_gap_is_silent_also_in_a_part(tmp_path, container):
    (path := tmp_path / "a").write_bytes(film(container, [0.0, 3.0]))
    assert onsets(path) == pytest.approx([0.0, 3.0], abs=0.05)
    assert onsets(path, Part(2.0)) == pytest.approx([1.0], abs=0.05)


def test_time_starts_with_the_first_track_whatever_its_stamp(tmp_path):
    (path := tmp_path / "a").write_bytes(film("mpegts", [3601.0], pictures=(3600, 3602)))
    assert onsets(path) == pytest.approx([1.0], abs=0.05)


def test_timestamps_that_stray_a_little_do_not_chop_the_sound(tmp_path):
    (path := tmp_path / "a").write_bytes(film("matroska", [0.0], None, jitter=0.02))
    assert len(onsets(path)) == 1


@pytest.mark.parametrize("starts", [(0, 3600), (3600, 0)])
def test_joined_broadcasts_follow_each_other_with_a_warning(tmp_path, starts, caplog):
    (path := tmp_path / "a").write_bytes(b"".join(film("mpegts", [s], None) for s in starts))
    assert len(read_audio(path)[0]) / RATE == pytest.approx(1.0, abs=0.1)
    assert "its clock jumps 1 time(s), first after 0.5" in caplog.text


def test_a_long_gap_in_a_broadcast_is_real_if_the_video_goes_on(tmp_path):
    beeps = b"".join(film("mpegts", [s], pictures=(s, s + 12)) for s in (1, 13))
    (path := tmp_path / "a").write_bytes(beeps)
    assert onsets(path)[:2] == pytest.approx([0.0, 12.0], abs=0.05)


def test_a_gap_counts_towards_the_longest_recording(tmp_path):
    (path := tmp_path / "a").write_bytes(film("matroska", [0.0, 25 * 3600.0], None))
    with pytest.raises(InputError, match="longer than the limit of 86400 s"):
        read_audio(path)


@pytest.mark.parametrize("rate", [1, 999, 768_001, 10_000_000])
@pytest.mark.parametrize("copies", [1, 2])
def test_an_impossible_rate_is_refused(tmp_path, rate, copies):
    soundfile.write(file := io.BytesIO(), np.zeros(100), rate, format="WAV")
    (path := tmp_path / "a").write_bytes(file.getvalue() * copies)
    with pytest.raises(InputError, match=f"a: a sample rate of {rate:,} Hz .* 1,000 to 768,000"):
        read_audio(path)
