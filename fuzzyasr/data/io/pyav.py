"""Decoding by FFmpeg, through PyAV, which is imported only when a file needs it."""

import importlib.util
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from fuzzyasr.data.io.containers import Window
from fuzzyasr.utils.errors import InputError, require

log = logging.getLogger(__name__)

# No playlists, and no other format that could make FFmpeg open another file or an address.
_FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,avi,caf,dss,dts,dv,eac3,flac,flv,live_flv,loas,matroska,mov,mp3,"
    "mpc,mpc8,mpeg,mpegts,mxf,nut,ogg,rm,truehd,tta,w64,wav,wtv,wv"
)
_OPTIONS = {"format_whitelist": _FORMATS, "protocol_whitelist": "none"}
_JITTER = 0.1  # seconds by which a recorder's timestamps may stray with no sound missing
_LONGEST_DROPOUT = 10.0  # seconds; a broadcast's clock that leaps further has been set anew


class Block(NamedTuple):
    samples: Any  # (samples, channels)
    rate: int
    gap: int = 0  # samples of silence before them


class _Clock:
    """Where a player puts each frame of sound, counted from the start of the first track."""

    def __init__(self, container: Any) -> None:
        import av

        self._origin = (container.start_time or 0) / av.time_base
        self._has_video = bool(container.streams.video)
        self._may_leap = bool(container.format.flags & av.format.Flags.ts_discont.value)
        self._pictured: set[int] = set()  # the seconds in which there is video
        self._end = 0.0  # of the sound so far
        self.resets: list[float] = []

    def note_picture(self, packet: Any) -> None:
        if packet.pts is not None:
            self._pictured.add(round(packet.pts * packet.time_base))

    def gap_before(self, frame: Any) -> int:
        """In samples. No sound is dropped where the clock runs back."""
        gap = 0.0 if frame.time is None else frame.time - self._origin - self._end
        if not self._end:
            gap = gap if gap > (0 if self._has_video else _JITTER) else 0.0
        elif abs(gap) <= _JITTER:
            gap = 0.0
        elif gap < 0 or self._is_leap(frame.time, gap):
            self.resets.append(self._end)
            self._origin, gap = self._origin + gap, 0.0
        samples = round(gap * frame.rate)
        self._end += (samples + frame.samples) / frame.rate
        return samples

    def _is_leap(self, time: float, gap: float) -> bool:
        video_goes_on = round(time - gap / 2) in self._pictured
        return self._may_leap and gap > _LONGEST_DROPOUT and not video_goes_on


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


def blocks(file: Window, name: object) -> Iterator[Block]:
    """The first audio track, on the container's clock."""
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
            clock = _Clock(container)
            for packet in container.demux(tracks[0], *container.streams.video[:1]):
                if packet.stream.type == "video":
                    clock.note_picture(packet)
                    continue
                try:
                    frames = packet.decode()
                except av.InvalidDataError:
                    frames = []
                    damaged += not bytes(packet).startswith((b"ID3", b"TAG"))  # of a joined file
                for frame in frames:
                    if form != (form := (frame.format.name, frame.rate, frame.layout.name)):
                        converter = av.AudioResampler("flt")
                    for part in converter.resample(frame):
                        samples = part.to_ndarray().reshape(part.samples, -1)
                        yield Block(samples, part.rate, clock.gap_before(part))
    except av.FFmpegError as error:
        cause = "format not recognised" if form is None else str(error.strerror).lower()
        raise InputError(f"{name}: cannot be read as audio ({cause})") from None
    if damaged and form:
        log.warning("%s: %d damaged packet(s) were left out", name, damaged)
    if clock.resets:
        log.warning(
            "%s: its clock jumps %d time(s), first after %.2f s; later times count on from there",
            *(name, len(clock.resets), clock.resets[0]),
        )
