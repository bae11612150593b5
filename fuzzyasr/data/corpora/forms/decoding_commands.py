"""Finds the file in a `wav.scp` command that only decodes or converts one. Nothing is run."""

import re
import shlex
from typing import NamedTuple

from fuzzyasr.utils.errors import InputError, require


class Source(NamedTuple):
    file: str
    channel: int | None = None  # from 0


# For each program, the arguments that leave the speech as it is. A trailing = takes a value.
_HARMLESS = {
    "cat": "",
    "flac": "-c -d -s -cd -dc -cs -sc -ds -sd -cds -csd -dcs -dsc -scd -sdc -f --stdout --decode "
    "--silent --totally-silent -o=",
    "sph2pipe": "-f= -p -u -a",
    "sox": "-t= -r= -b= -c= -e= --type= --rate= --bits= --channels= --encoding= -q -R -D -G -V0 "
    "-V1 rate= channels= dither",
    "ffmpeg": "-i -f= -ar= -ac= -ab= -b:a= -acodec= -c:a= -sample_fmt= -loglevel= -v= -threads= "
    "-y -vn -nostdin -nostats -hide_banner",
    "mpg123": "-w= -q -m -r= --wav=",
    "lame": "--decode --quiet --silent",
    "oggdec": "-Q --quiet -o=",
    "opusdec": "--quiet --force-wav --rate=",
}
_CHANNEL = {"sph2pipe": "-c", "sox": "remix"}  # both count from 1
_STREAMS = ("-", "/dev/stdout", "/dev/stdin", "pipe:", "pipe:0", "pipe:1")


def source_of(command: str) -> Source:
    """`command` ends in a pipe, and may have several stages."""
    command = re.sub(r"(2>|<) ?/dev/null", "", command)
    try:
        require(not re.search("[$`;&<>*]", command), "it needs a shell")
        stages = [_stage(shlex.split(stage)) for stage in command.split("|")[:-1]]
        files = [file for named, _ in stages for file in named]
        require(len(files) == 1 == len(stages[0][0]), "it does more than decode one file")
    except ValueError as error:
        raise InputError(
            f"is a piped command, and those are never run ({error}); "
            "give the file's path, or save the output first"
        ) from None
    return Source(files[0], next((channel for _, channel in stages if channel is not None), None))


def _stage(words: list[str]) -> tuple[list[str], int | None]:
    program = words[0].rpartition("/")[2] if words else ""
    require(program in _HARMLESS, f'"{program}" is not a known decoder')
    harmless, rest = _HARMLESS[program].split(), iter(words[1:])
    files, channel, has_input = list[str](), None, False
    for word in rest:
        if word == _CHANNEL.get(program):
            number = next(rest, "")
            require(bool(re.fullmatch(r"[1-9]\d?|-", number)), f"{word} {number} is no one channel")
            channel = None if number == "-" else int(number) - 1
        elif f"{word}=" in harmless:
            value = next(rest, "")
            overrules = program in ("sox", "ffmpeg") and not has_input and word in ("-r", "-ar")
            require(not overrules, f"{word} {value} changes the speed")
        elif word in _STREAMS:
            has_input = True
        elif word not in harmless:
            require(not word.startswith("-") and not files, f'"{word}" may change the audio')
            files, has_input = [word], True
    return files, channel
