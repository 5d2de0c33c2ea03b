"""A row of units under the header."""

import re
from collections.abc import Sequence

from paleocloud.readers.tables import cells

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[°º℃‰%σ±].*|[$€£¥]|usd|eur|gbp"
    r"|(dec(imal|\.)?[ _]?)?deg.*|dd|[nsewckf]|celsius|kelvin|fahrenheit"
    r"|per ?(mill?e?|cent).*|[cmkµμ]?m(bsf|cd| ?a\.?s\.?l\.?)?|met(er|re)s?|inch(es)?|psu|pp[mbt]v?"
    r"|(cal\.? ?|calendar |14c )?(a|y|yrs?|years?|k(a|y|yrs?|ya)|ma|b\.?p\.?|b2k|ce|ad)\b.*"
    r"|[a-zµμ]+ ?/ ?[a-z]+[23²³]?|.*[a-z]\^?-[123]|[12] ?(s|sd|se|sigma)|y{4}.*"
    r"|counts?|grains|nisp|unitless|dimensionless",
    re.IGNORECASE,
)
_NO_UNIT = re.compile(
    r"#?\s*(units?:?|text|string|name|unitless|dimensionless|1(\.0)?|[-–—]*)", re.I
)
_COMPARED = 20
_DASH = re.compile("[-–—]+")
_FIGURE = re.compile(r"[-+−'=\"<>~\s]*([NSEW]\s*)?[.,]?\d")


def is_units_row(row: Sequence[str], below: Sequence[Sequence[str]]) -> bool:
    """Whether it holds no figure, and names units over a column of figures. A dash is no units."""
    units = [i for i, cell in enumerate(row) if _is_unit(cell)]
    numeric = {
        i for later in below[:_COMPARED] for i, cell in enumerate(later) if _FIGURE.match(cell)
    }
    named = numeric.intersection(units)
    rest = [cell for i, cell in enumerate(row) if i not in named]
    if any(map(_DASH.fullmatch, rest)) and all(
        cell != "1" and _NO_UNIT.fullmatch(cell) for cell in rest
    ):
        return True
    figures = {cell for i, cell in enumerate(row) if i not in units and _FIGURE.match(cell)}
    # CF writes the units of a pure number as 1.
    return bool(named) and (not figures or (figures <= {"1", "1.0"} and len(named) > 1))


def _is_unit(cell: str) -> bool:
    measure = re.match(r"[-+−(\[]?\s*([NSEW]\s*)?[\d.,]+\s*([°º℃‰%)\]]|$)", cell)
    return bool(_UNIT.fullmatch(cell)) and not measure and not cells.is_missing(cell)


def with_units(header: Sequence[str], row: Sequence[str]) -> list[str]:
    """Each heading as 'heading (units)'."""
    bare = [re.sub(r"^\(([^()]*)\)$|^\[(.*)\]$", r"\1\2", cell).strip() for cell in row]
    return [
        heading
        if not heading or cells.is_missing(units) or _NO_UNIT.fullmatch(units)
        else f"{heading} ({units})"
        for heading, units in zip(header, bare + [""] * len(header), strict=False)
    ]
