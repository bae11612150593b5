"""Decoding by FFmpeg, through PyAV, which is imported only when a file needs it."""

import importlib.util
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from fuzzyasr.data.io.containers import Window
from fuzzyasr.utils.errors import InputError, require

log = logging.getLogger(__name__)

# No playlists, and no other format that could make FFmpeg open another file or an address.
_FORMATS = "aac,ac3,aiff,amr,ape,asf,avi,caf,flac,matroska,mov,mp3,mpegts,ogg,w64,wav,wv"
_OPTIONS = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}


@contextmanager
def _opened(file: Window) -> Iterator[Any]:
    import av

    file.seek(0)
    with av.open(file, "r", container_options=_OPTIONS, metadata_errors="ignore") as container:  # type: ignore[call-overload]
        yield container


def length(file: Window) -> int:
    """The samples in a file's packets, which are counted and not decoded; 0 if that fails."""
    if not importlib.util.find_spec("av"):
        return 0
    import av

    try:
        with _opened(file) as container:
            stream = container.streams.audio[0]
            ticks = sum(packet.duration or 0 for packet in container.demux(stream))
            return round(ticks * stream.time_base * stream.rate)
    except (av.FFmpegError, IndexError):
        return 0


def blocks(file: Window, name: object) -> Iterator[tuple[Any, int]]:
    """The first audio track, as arrays of shape (samples, channels), each with its rate."""
    require(
        importlib.util.find_spec("av") is not None,
        f"{name}: cannot be read as audio without PyAV; run `pip install av`",
    )
    import av

    converter, form, damaged = av.AudioResampler("flt"), None, 0
    try:
        with _opened(file) as container:
            tracks = container.streams.audio
            require(bool(tracks), f"{name}: cannot be read as audio (it has no audio track)")
            if len(tracks) > 1:
                log.warning("%s: has %d audio tracks, and the first is read", name, len(tracks))
            for packet in container.demux(tracks[0]):
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    frames = []
                    damaged += not bytes(packet).startswith((b"ID3", b"TAG"))  # of a joined file
                for frame in frames:
                    if form != (form := (frame.format.name, frame.rate, frame.layout.name)):
                        converter = av.AudioResampler("flt")
                    for part in converter.resample(frame):
                        yield part.to_ndarray().reshape(part.samples, -1), part.rate
    except av.FFmpegError as error:
        cause = "format not recognised" if form is None else str(error.strerror).lower()
        raise InputError(f"{name}: cannot be read as audio ({cause})") from None
    if damaged and form:
        log.warning("%s: %d damaged packet(s) were left out", name, damaged)
