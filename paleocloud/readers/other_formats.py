"""Formats that are not read: telling which one a file has, and how to convert it."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

from paleocloud.messages import InputError

TOLD_WITHIN = 4096
"""How many of a file's first bytes are looked at."""
NETCDF = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UTF16 = (b"\xff\xfe", b"\xfe\xff")
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19]")
_TABLE_START = re.compile(rb"#|/\*|[^\r\n]*[,;\t|]")
_TUCSON_LINES = 8  # a header of up to three lines, and enough below it for a second decade
_TUCSON_LINE = re.compile(rb"(.{8})([ \d-]{4})((?: +-?\d+){1,10})\s*")
_SAVE = "save a table as CSV, or a field as netCDF"
_AS_RECORDS = "save a CSV table of name, lat, lon, year and value"


@dataclass(frozen=True)
class _Format:
    """`endings` are those of its files' names, and `fits` tests a file's first bytes."""

    title: str
    endings: str
    fits: Callable[[bytes], object]
    remedy: str
    binary: bool = True


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _has_tucson_decades(head: bytes) -> bool:
    """Whether a line of a core's id, a year and the rest of its decade leads on to the next."""
    matches = map(_TUCSON_LINE.fullmatch, head.splitlines()[:_TUCSON_LINES])
    lines = [
        (match[1], int(match[2]), len(match[3].split()))
        for match in matches
        if match and re.fullmatch(rb" *-?\d+", match[2])
    ]
    return any(
        core == next_core and next_year == year + count and next_year % 10 == 0
        for (core, year, count), (next_core, next_year, _) in pairwise(lines)
    )


_FORMATS = (
    _Format(
        "a Tucson (ITRDB) file of tree-ring widths",
        "rwl tuc",
        _has_tucson_decades,
        f"Detrend its cores and average them to a chronology, as with dplR in R; then {_AS_RECORDS}",
        binary=False,
    ),
    _Format(
        "a Tucson (ITRDB) tree-ring chronology",
        "crn",
        _starts(rb"([^\n]*\n){0,4}([^\n]{6}[ \d-]{3}\d([ \d]{3}\d[ \d]{2}\d){10}[^\n]*\n){2}"),
        f"Use the archive's NOAA template file of it, or read it with dplR in R and {_AS_RECORDS}",
        binary=False,
    ),
    _Format(
        "a Heidelberg file of tree-ring widths",
        "fh",
        _starts(rb"HEADER:\s*\n\w+="),
        f"Read it with dplR in R, average its cores to a chronology, and {_AS_RECORDS}",
        binary=False,
    ),
    _Format(
        "a GHCN-Daily .dly file",
        "dly",
        _starts(rb"\w{11}\d{6}[A-Z][A-Z\d]{3}[ \d-]{4}\d"),
        "Use the station's CSV file from NCEI, which has its place too, or read it with "
        "pandas.read_fwf and save name, lat, lon, date and value. Divide its tenths by 10",
        binary=False,
    ),
    _Format(
        "a GHCN-Monthly file",
        "",
        _starts(rb"\w{11}\d{4}T(AVG|MAX|MIN)[ \d-]{4}\d"),
        "Read it with pandas.read_fwf, add the places from its .inv file, and save a CSV table of "
        "name, lat, lon, year and a column a month. Divide its hundredths by 100",
        binary=False,
    ),
    _Format(
        "a MATLAB file",
        "mat",
        _starts(rb"MATLAB \d\.\d MAT-file"),
        f"In MATLAB (writetable, ncwrite) or Python (scipy.io.loadmat), {_SAVE}",
    ),
    _Format(
        "an R data file",
        "rda rdata rds",
        _starts(rb"RD[XB][23]\n|X\n\x00\x00\x00[\x02\x03]"),
        f"Open it in R (load, readRDS), and {_SAVE} (write.csv, ncdf4)",
    ),
    _Format(
        "a GRIB file",
        "grib grb grib1 grb1 grib2 grb2",
        _starts(rb"GRIB|.{1,80}GRIB...[\x01\x02]"),  # a bulletin's heading may come first
        "Convert it to netCDF, as with `cdo -f nc copy in.grib out.nc`",
    ),
    _Format(
        "a Met Office PP file",
        "pp",
        _starts(rb"\x00\x00\x01\x00.{256}\x00\x00\x01\x00"),
        "Convert it to netCDF with Iris",
    ),
    _Format(
        "an HDF4 file",
        "hdf4 h4",
        _starts(rb"\x0e\x03\x13\x01"),
        "Convert it to netCDF, as with `h4tonccf` or `gdal_translate -of netCDF`",
    ),
    _Format(
        "a TIFF or GeoTIFF image",
        "tif tiff",
        _starts(rb"II[*+]\x00|MM\x00[*+]"),
        "Convert it with `gdal_translate -of netCDF`",
    ),
    _Format(
        "an ESRI ASCII grid",
        "",
        _starts(rb"(?i)ncols\s+\d+\s+nrows\s"),
        "Convert it with `gdal_translate -of netCDF`",
        binary=False,
    ),
    _Format(
        "a GrADS descriptor",
        "ctl",
        _starts(rb"(?i)dset\s+\S+\s*\n"),
        "Convert its data with `cdo -f nc import_binary in.ctl out.nc`",
        binary=False,
    ),
    _Format(
        "netCDF's text form, CDL",
        "cdl",
        _starts(rb"netcdf \S+ \{"),
        "Convert it with `ncgen -o out.nc in.cdl`",
        binary=False,
    ),
    _Format(
        "part of a shapefile",
        "shp shx dbf",
        _starts(rb"\x00\x00\x27\x0a"),
        "Convert it with `ogr2ogr -f CSV -lco GEOMETRY=AS_XY`, and head the places lon and lat",
    ),
    _Format(
        "a NumPy file",
        "npy npz",
        _starts(rb"\x93NUMPY|PK\x03\x04.{26}[\w .-]+\.npy"),
        f"Open it with numpy.load, and {_SAVE}",
    ),
    _Format(
        "a Python pickle",
        "pkl pickle",
        _starts(rb"\x80[\x02-\x05]"),
        f"Opening one can run any code. If you trust it, open it yourself, and {_SAVE}",
    ),
    _Format(
        "a Parquet or Feather table",
        "parquet feather arrow",
        _starts(rb"PAR1|ARROW1|FEA1"),
        "Read it with pandas, and save it as CSV",
    ),
    _Format(
        "a Stata, SPSS or SAS table",
        "dta sas7bdat",
        _starts(rb"<stata_dta>|\$FL[23]"),
        "Read it with pandas, and save it as CSV",
    ),
    _Format(
        "an SQLite or Access database",
        "sqlite mdb accdb",
        _starts(rb"SQLite format 3|.{4}Standard (Jet|ACE) DB"),
        "Export the table as CSV",
    ),
    _Format(
        "a Tilia file",
        "tlx",
        _starts(rb".{0,200}<TiliaFile"),
        "Copy its counts from Tilia to a spreadsheet, and save that",
        binary=False,
    ),
    _Format(
        "a web page",
        "",
        _starts(rb"(?i)\s*<(!doctype html|html)"),
        "A failed download often leaves one under the file's name. Fetch the file itself",
        binary=False,
    ),
    _Format("XML", "xml", _starts(rb"<\?xml"), "Export its table as CSV", binary=False),
    _Format(
        "JSON",
        "",
        _starts(rb'\s*(\[\s*)?\{\s*"'),
        "Save its table as CSV, as with pandas.read_json; of a LiPD data set, name the .lpd file",
        binary=False,
    ),
    _Format("a PDF document", "pdf", _starts(rb"%PDF-"), "Copy its table to a spreadsheet"),
    _Format(
        "a Mac's record of another file's attributes",
        "",
        _starts(rb"\x00\x05\x16\x07"),
        "Name the file without '._' before its name",
    ),
    # Last, since R compresses its files in these ways too.
    _Format(
        "a tar, bzip2, xz, Zstandard, 7z, RAR or .Z archive",
        "tar",
        _starts(rb".{257}ustar|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|\x1f\x9d"),
        "Unpack it, and name the files in it",
    ),
)


def refuse_other_format(data: bytes, name: str) -> None:
    """Stop if a file that starts with `data`, once unpacked, has a known format that is not read.

    Its content tells. Its name counts only if the content is of no format that is read.
    """
    head = data[:TOLD_WITHIN].removeprefix(b"\xef\xbb\xbf")
    if head.startswith((*NETCDF, *_UTF16)):
        return
    binary = bool(_CONTROL_BYTE.search(head))
    readable = head.startswith(_WORKBOOK) or (not binary and _TABLE_START.match(head))
    suffix = re.search(r"\.(\w+)(\.gz)?$", name.lower())
    for form in _FORMATS:
        named = suffix and suffix[1] in form.endings.split()
        alike = form.binary == binary
        by_content = form.fits(head) and (alike or named)
        if by_content or (named and alike and not readable):
            raise InputError(
                f"{name}: this is {form.title}, which paleocloud does not read. {form.remedy}."
            )
