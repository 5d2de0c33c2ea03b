"""Finding a table's header among the rows of a file, and the known columns within it."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence

from paleocloud.messages import InputError
from paleocloud.readers.tables import cells

Aliases = Mapping[str, Sequence[str]]
"""For each column that a reader knows, the other headings it may have, best first."""

Rows = Iterable[tuple[int, Sequence[str]]]

HEADER_WITHIN = 200
DELIMITERS = ",;\t| "
_PIECE = 2**16


def heading_key(heading: str) -> str:
    """'Latitude (°N)' as 'latitude', and 'First Year' or 'firstYear' as 'firstyear'."""
    return re.sub(r"[\W_]+", "", re.sub(r"\s*([(\[].*[)\]]|°.*)[\s*:]*$", "", heading).lower())


def distinct(labels: Iterable[str]) -> list[str]:
    """The labels, with repeats numbered: 'sd', 'sd #2'."""
    counts: Counter[str] = Counter()
    unique: dict[str, None] = {}
    for label in labels:
        numbered = label
        while numbered in unique:
            counts[label] += 1
            numbered = f"{label} #{counts[label] + 1}"
        unique[numbered] = None
    return list(unique)


def find_delimiter(content: str | bytes, known: Aliases, required: Sequence[str]) -> str:
    """Whichever delimiter reveals the header."""
    head = "".join(itertools.islice(_lines(content), HEADER_WITHIN))
    best = (0, ",")
    for delimiter in DELIMITERS:
        count = best_header(split_rows(head, delimiter, "", False), known, required)[0]
        if count == len(required):
            return delimiter
        best = (count, delimiter) if count > best[0] else best
    return best[1]


def _lines(content: str | bytes) -> Iterator[str]:
    """Those of text or UTF-8, a piece at a time, without any padding after a closing quote."""
    start = 0
    while start < len(content):
        if isinstance(content, str):
            end = content.find("\n", start + _PIECE) + 1 or len(content)
            piece = content[start:end]
        else:
            end = content.find(b"\n", start + _PIECE) + 1 or len(content)
            piece = content[start:end].decode()
        yield from io.StringIO(re.sub(r'"[ \xa0]+(?=[,;\t|]|$)', '"', piece, flags=re.MULTILINE))
        start = end


def split_rows(
    content: str | bytes, delimiter: str, name: str, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    stream = _lines(content)
    reader = csv.reader(stream, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{name}, row {line}: {error}. Check its quotation marks.") from None


def match_columns(header: Sequence[str], known: Aliases) -> dict[str, list[int]]:
    """For each known column, the positions of its best heading."""
    header = [cells.tidy(heading) for heading in header]
    keys = [heading_key(heading) for heading in header]
    matches: dict[str, list[int]] = {}
    for column, aliases in known.items():
        for alias in (column, *aliases) if column[0] != "=" else aliases:
            exact = [i for i, heading in enumerate(header) if heading == alias]
            wanted = heading_key(alias)
            loose = [i for i, key in enumerate(keys) if key and key == wanted]
            if exact or loose:
                matches[column.lstrip("=")] = exact or loose
                break
    return matches


def best_header(rows: Rows, known: Aliases, required: Sequence[str]) -> tuple[int, int]:
    """How many required columns the likeliest header has, and its position among the rows."""
    best = (0, 0)
    for position, (_, row) in enumerate(itertools.islice(rows, HEADER_WITHIN)):
        count = len(match_columns(row, known).keys() & required)
        best = (count, position) if count > best[0] else best
        if count == len(required):
            break
    return best
