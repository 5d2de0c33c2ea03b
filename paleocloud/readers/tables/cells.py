"""One cell of a table as a number, a coordinate or a yes/no. Each raises ValueError with the cause."""

import math
import re
import unicodedata
from collections.abc import Iterable

_MISSING = {"", "nan", "na", "n/a", "n.a.", "#n/a", "null", "none", "nd", "n.d.", "-", "--", "?"}
_SENTINELS = {-999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0}
_YES, _NO = {"true", "t", "yes", "y", "1", "1.0", "x"}, {"false", "f", "no", "n", "0", "0.0"}
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_TO_ASCII = _FULL_WIDTH | dict.fromkeys(map(ord, "−–—‐‑"), "-")
_INVISIBLE = str.maketrans("\xa0\u202f", "  ", "\u200b\ufeff\u200e\u200f")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+") for mark in ",."}
_PART = r"(\d+(?:[.,]\d+)?)"
_DEGREES = re.compile(
    rf"([NSEW])?\s*([+-])?\s*{_PART}\s*(?:°|º|˚|DEG|D|:|\s)?\s*"
    rf"(?:(?<![\d.,]){_PART}\s*(?:['′’:M]|\s)?\s*(?:(?<![\d.,]){_PART}\s*(?:\"|″|”|''|′′)?)?)?\s*([NSEW])?"
)


def tidy(text: str) -> str:
    """Without padding and invisible marks, with plain spaces, and with accents composed."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()


def _bare(text: str) -> str:
    """Without the wrapping that makes a spreadsheet keep a number as text."""
    text = text.translate(_TO_ASCII)
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text.removeprefix("'")


def is_missing(text: str) -> bool:
    return text.translate(_TO_ASCII).lower() in _MISSING


def decimal_mark(text: str) -> str | None:
    """The decimal mark that this cell proves, if it proves one."""
    if text.isdigit():
        return None
    bare = re.sub(r"[\s']", "", _bare(text))
    marks = re.findall("[.,]", bare)
    if not marks or not re.fullmatch(r"[+-]?[\d.,]+([eE][+-]?\d+)?", bare):
        return None
    if len(set(marks)) == 1 and _GROUPED[marks[0]].fullmatch(bare):
        return None if len(marks) == 1 else ",."[marks[0] == ","]
    return marks[-1]


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells prove."""
    marks: set[str] = set()
    for text in texts:
        nothing_new = "." in marks and _PLAIN.fullmatch(text)
        if not nothing_new and (mark := decimal_mark(text)):
            marks.add(mark)
    return marks


def number(text: str, marks: set[str], *, sentinels: bool = True) -> float:
    """The value of a cell, or NaN. `marks` are the decimal marks that its neighbours prove."""
    if "," not in marks and _PLAIN.fullmatch(text) and math.isfinite(value := float(text)):
        return math.nan if sentinels and value in _SENTINELS else value
    if is_missing(text):
        return math.nan
    bare = re.sub(r"(?<=\d)[\s'’](?=\d{3}(\D|$))", "", _bare(text))
    mark = decimal_mark(bare)
    if mark is None and re.search(r"\d[.,]\d{3}$", bare):
        if len(marks) > 1 or (not marks and "," in bare):
            raise ValueError(
                f"'{text}' could hold a decimal mark or a thousands separator. "
                "Write it with a decimal point and no separator"
            )
        mark = next(iter(marks), ".")
    if mark:
        whole, _, fraction = bare.partition(mark)
        group = ",."[mark == ","]
        whole = whole.replace(group, "") if _GROUPED[group].fullmatch(whole) else whole
        bare = f"{whole}.{fraction}"
    if not _PLAIN.fullmatch(bare) or not math.isfinite(value := float(bare)):
        raise ValueError(f"'{text}' is not a number. Write digits only, or leave the cell empty")
    return math.nan if sentinels and value in _SENTINELS else value


def coordinate(text: str, hemispheres: str) -> float:
    """Degrees from 157.3, -157,3, 157.3°W or 2°30'N, or NaN. `hemispheres` is 'NS' or 'EW'."""
    if is_missing(text):
        return math.nan
    bare = _bare(text).upper()
    if _PLAIN.fullmatch(plain := bare.replace(",", ".")):
        return math.nan if float(plain) in _SENTINELS else float(plain)
    match = _DEGREES.fullmatch(bare)
    if not match or (match[1] and match[6]):
        raise ValueError(f"'{text}' is not a coordinate. Write decimal degrees, such as -157.3")
    degrees, minutes, seconds = (float((x or "0").replace(",", ".")) for x in match.group(3, 4, 5))
    letter = match[1] or match[6]
    if letter and letter not in hemispheres:
        raise ValueError(f"'{text}' should be {' or '.join(hemispheres)}. Are lat and lon swapped?")
    if letter and match[2] == "-":
        raise ValueError(f"'{text}' has both a minus sign and a hemisphere. Keep one")
    if minutes >= 60 or seconds >= 60:
        raise ValueError(f"'{text}' has 60 or more minutes or seconds. Write decimal degrees")
    sign = -1 if match[2] == "-" or letter == hemispheres[1] else 1
    return sign * (degrees + minutes / 60 + seconds / 3600)


def flag(text: str) -> bool:
    """Yes or no; an empty cell is no."""
    if text.lower() in _YES:
        return True
    if text.lower() in _NO or is_missing(text):
        return False
    raise ValueError(f"'{text}' is neither true nor false. Write true or false")


def is_number(text: str) -> bool:
    """Whether a cell reads as a number under either decimal mark."""
    try:
        return not math.isnan(number(text, {"."}, sentinels=False))
    except ValueError:
        return False


def tabbed(line: str) -> list[str]:
    """The cells of a tab-delimited line, without the quotes that a spreadsheet may have added."""
    split = (cell.strip() for cell in line.split("\t"))
    return [c[1:-1].replace('""', '"') if len(c) > 1 and c[0] == c[-1] == '"' else c for c in split]
