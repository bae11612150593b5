"""The download of one large file, which goes on from where it was interrupted."""

import hashlib
import http.client
import urllib.error
import urllib.request
from http import HTTPStatus
from pathlib import Path

from filelock import FileLock
from tqdm.auto import tqdm

from fuzzyasr.utils.errors import InputError

_BLOCK = 1 << 16  # bytes


def fetch_file(url: str, md5: str, path: Path) -> None:
    """Download `url` as `path`, unless that exists. It appears only if it has this MD5."""
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.partial")
    with FileLock(path.with_name(f".{path.name}.lock")):
        if path.exists():  # another job fetched it while this one waited
            return
        partial.touch()
        while True:
            before = partial.stat().st_size
            try:
                _fetch_rest(url, partial)
                break
            except (OSError, ValueError, http.client.HTTPException) as error:
                if partial.stat().st_size <= before:  # else the next attempt may get further
                    raise InputError(
                        f"the download of {url} failed ({error}); run the command again to "
                        f"resume it, or put a copy at {path}"
                    ) from None
        with partial.open("rb") as file:
            digest = hashlib.file_digest(file, lambda: hashlib.md5(usedforsecurity=False))
        if digest.hexdigest() != md5:
            partial.unlink()
            raise InputError(f"{url}: the file does not match the pinned MD5, so nothing was kept")
        partial.replace(path)


def _fetch_rest(url: str, partial: Path) -> None:
    done = partial.stat().st_size
    request = urllib.request.Request(url, headers={"Range": f"bytes={done}-"} if done else {})
    try:
        response = urllib.request.urlopen(request, timeout=60)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:  # it is all here
            return
        raise
    if response.status != HTTPStatus.PARTIAL_CONTENT:  # this server can only start again
        done = 0
    length = response.headers.get("Content-Length")
    total = done + int(length) if length else None
    with (
        response,
        partial.open("ab" if done else "wb") as file,
        tqdm.wrapattr(
            file, "write", total, initial=done, desc="download", leave=False, disable=None
        ) as shown,
    ):
        while block := response.read(_BLOCK):
            shown.write(block)
        if total and file.tell() < total:
            raise ConnectionError(f"the connection closed at byte {file.tell():,} of {total:,}")
