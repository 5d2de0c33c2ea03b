"""Bytes to text, however the file was saved."""

import codecs
import gzip
import io
import re
import zipfile
import zlib

from paleocloud.messages import InputError, Notes, size_text
from paleocloud.readers.other_formats import NETCDF, TOLD_WITHIN, refuse_other_format
from paleocloud.remote import urls

LARGEST_UNPACKED = 2**31
TABLE_ENDING = re.compile(r"\.(csv|tsv|txt|tab|dat|xls[xmb]?|ods)(\.gz|\.zip)?$", re.IGNORECASE)
_PIECE = 2**18
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(url: str) -> bytes:
    """A file that is read whole, unless it is too large for that or of a format that is not read."""
    fs, path = urls.locate(url)
    with urls.reading(url):
        size = 0 if url.startswith("http") else fs.size(path)  # not every web server says
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"{urls.file_name(url)}: it is over {size_text(LARGEST_UNPACKED)}, too large to be read whole. "
            "Check the path, or keep only the rows you need."
        )
    data = unpack(urls.read_bytes(url), urls.file_name(url))
    refuse_other_format(data, urls.file_name(url))
    return data


def unpack(data: bytes, name: str) -> bytes:
    """`data`, decompressed if it is gzip or a zip of one table."""
    try:
        if data.startswith(b"\x1f\x8b"):
            return _gunzipped(data, name)
        if data.startswith(b"PK\x03\x04"):
            return _only_table(data, name)
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(
            f"{name}: the compressed file is damaged or locked ({error}). Fetch it again."
        ) from None
    except MemoryError:
        raise InputError(
            f"{name}: it unpacks to more than the memory here holds. Keep only the rows you need."
        ) from None
    return data


def _gunzipped(data: bytes, name: str) -> bytes:
    """Measured before it is held, since a gzip file does not state its size reliably."""
    stream, size = gzip.GzipFile(fileobj=io.BytesIO(data)), 0
    while piece := stream.read(_PIECE):
        size += len(piece)
        _require_within_limit(size, name)
    stream.seek(0)
    return stream.read(size)


def _only_table(data: bytes, name: str) -> bytes:
    archive = open_archive(data, name)
    files = [
        path for path in archive.namelist() if not (path.endswith("/") or urls.is_litter(path))
    ]
    if len(files) != 1:
        return data
    if TABLE_ENDING.search(files[0]):
        return archive.read(files[0])
    with archive.open(files[0]) as only:
        refuse_other_format(only.read(TOLD_WITHIN), f"{name}, {files[0]}")
    return data


def open_archive(data: bytes, name: str) -> zipfile.ZipFile:
    """A zip archive, refused if it is damaged or would unpack to too much."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
    except zipfile.BadZipFile as error:
        raise InputError(
            f"{name}: the file is damaged ({error}). Save or fetch it again."
        ) from None
    _require_within_limit(sum(member.file_size for member in archive.infolist()), name)
    return archive


def _require_within_limit(size: int, name: str) -> None:
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"{name}: it unpacks to over {size_text(LARGEST_UNPACKED)}. Keep only the data you need."
        )


def decode(data: bytes, name: str, notes: Notes, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends. Only a file that is not Unicode needs a guess."""
    return as_utf8(data, name, notes, encoding).decode()


def as_utf8(data: bytes, name: str, notes: Notes, encoding: str | None = None) -> bytes:
    """The same as UTF-8, which for most files is `data` itself and takes no more memory."""
    if data.startswith(NETCDF):
        raise InputError(
            f"{name}: this is netCDF or HDF5, where a table is needed. Save the table as CSV."
        )
    if encoding or _unicode_form(data) not in (None, "utf-8") or not _is_utf8(data):
        data = _decoded(data, name, notes, encoding).encode(errors="replace")
    while data.startswith(codecs.BOM_UTF8):
        data = data.removeprefix(codecs.BOM_UTF8)
    data = data.rstrip(b"\x1a\x00")
    if b"\x00" in data:
        line = data.count(b"\n", 0, data.index(b"\x00")) + 1
        raise InputError(
            f"{name}: this is not a text file; line {line} holds a NUL byte. Check the path, or "
            "export the file again."
        )
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _is_utf8(data: bytes) -> bool:
    pieces = (data[start : start + _PIECE] for start in range(0, len(data), _PIECE))
    try:
        return data.isascii() or all(codecs.iterdecode(pieces, "utf-8"))
    except UnicodeDecodeError:
        return False


def _decoded(data: bytes, name: str, notes: Notes, encoding: str | None) -> str:
    # A file's own mark outranks `encoding`, which one key sets for several files.
    marked = data.startswith(tuple(mark for mark, _ in _MARKS))
    declared = encoding if encoding and not marked else _unicode_form(data)
    try:
        text = data.decode(declared or "utf-8")
    except LookupError:
        raise InputError(f"{name}: '{encoding}' is no known encoding. Try 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if declared:
            raise InputError(
                f"{name}, line {line}: this is not {declared} text. Save the file as UTF-8."
            ) from None
        # Byte by byte, since a UTF-8 file is often spoilt by just one pasted letter.
        text = data.decode("utf-8", errors="surrogateescape").translate(_STRAY_BYTES)
        notes.warn(
            f"{name}, line {line}: the file is not UTF-8, so it was read as Windows-1252. If names "
            "look wrong, save it as UTF-8, or set the table's `encoding`."
        )
    return text


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.4 * len(head):
            return encoding
    return None
