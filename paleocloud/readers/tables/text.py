"""Bytes to text, however the file was saved."""

import codecs
import gzip
import io
import zlib

from paleocloud import urls
from paleocloud.messages import InputError, Notes, size_text

LARGEST_UNPACKED = 2**31
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_file(url: str) -> bytes:
    """A file that is read whole, unless it is too large for that."""
    fs, path = urls.locate(url)
    with urls.reading(url):
        size = 0 if url.startswith("http") else fs.size(path)  # not every web server says
    if size > LARGEST_UNPACKED:
        raise InputError(
            f"{urls.file_name(url)}: it is over {size_text(LARGEST_UNPACKED)}, too large to be read whole. "
            "Check the path, or keep only the rows you need."
        )
    return unpack(urls.read_bytes(url), urls.file_name(url))


def unpack(data: bytes, name: str) -> bytes:
    """`data`, decompressed if it is gzip."""
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        unpacked = gzip.GzipFile(fileobj=io.BytesIO(data)).read(LARGEST_UNPACKED + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip file is damaged ({error}). Fetch it again.") from None
    if len(unpacked) > LARGEST_UNPACKED:
        raise InputError(
            f"{name}: it unpacks to over {size_text(LARGEST_UNPACKED)}. Keep only the rows you need."
        )
    return unpacked


def decode(data: bytes, name: str, notes: Notes, encoding: str | None = None) -> str:
    """The text of a file, with Unix line ends. Only a file that is not Unicode needs a guess."""
    declared = encoding or _unicode_form(data)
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
            "look wrong, save it as UTF-8."
        )
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    if "\x00" in text:
        line = text.count("\n", 0, text.index("\x00")) + 1
        raise InputError(
            f"{name}: this is not a text file; line {line} holds a NUL byte. Check the path, or "
            "export the file again."
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _unicode_form(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.4 * len(head):
            return encoding
    return None
