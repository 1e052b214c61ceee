"""Reading and writing files without losing anything."""

import gzip
import io
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeAlias

from polyr1.errors import InputError, LimitError, Polyr1Error
from polyr1.support.display import shortened

MAX_BYTES = 500_000_000  # of an input, once it is unpacked
CHUNK = 2**20

PathLike: TypeAlias = str | os.PathLike[str]


def checked_path(path: Any) -> Path:
    """Return a user's file name as a Path."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"expected the name of a file, not a {type(path).__name__}")
    return Path(path)


def read_bytes(path: PathLike, limit: int = MAX_BYTES) -> bytes:
    """Return a file's content, unpacked if it is gzipped."""
    try:
        with open(checked_path(path), "rb") as file, gzip.open(file) as unpacked:
            source: Any = unpacked if file.peek(2)[:2] == b"\x1f\x8b" else file
            chunks: list[bytes] = []
            size = os.fstat(file.fileno()).st_size
            while max(size, (len(chunks) - 1) * CHUNK) <= limit and (chunk := source.read(CHUNK)):
                chunks.append(chunk)
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read: {cause}") from None
    if max(size, sum(map(len, chunks))) > limit:
        raise LimitError(f"{path}: its content is past the limit of {limit:,} bytes")
    return b"".join(chunks)


def open_archive(data: bytes) -> zipfile.ZipFile:
    """Open a zip file, unless it would unpack to more than the limit."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except (zipfile.BadZipFile, ValueError, OSError, NotImplementedError):
        raise InputError("it is damaged, or its name ends wrongly: it is no zip archive") from None
    if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
        raise LimitError(f"it unpacks to more than the limit of {MAX_BYTES:,} bytes")
    return archive


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before the message of an error about its content."""
    try:
        yield
    except (InputError, LimitError) as error:
        glue = "," if str(error).startswith("line ") else ":"
        raise type(error)(f"{path}{glue} {error}") from None


@contextmanager
def reading(kind: str) -> Iterator[None]:
    """Turn any error that a library raises on a damaged file into an `InputError`."""
    try:
        yield
    except Polyr1Error:
        raise
    except Exception as error:
        raise InputError(f"it is not a readable {kind}: {shortened(error)}") from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` once it is whole."""
    target = checked_path(path).resolve()
    if target.exists() and not target.is_file():
        raise InputError(f"{path}: cannot be written, as it is not a regular file")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
    finally:
        if scratch.exists():
            scratch.unlink()


def write_text(path: PathLike, text: str) -> None:
    """Write a text file atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")
