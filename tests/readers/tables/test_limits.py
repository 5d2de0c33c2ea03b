import gzip
import os
import zipfile

import pytest

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.readers.sites import read_sites
from paleocloud.readers.tables import text


def test_a_huge_table_is_refused_unread(tmp_path):
    (path := tmp_path / "sites.csv").touch()
    os.truncate(path, 2**40)
    with pytest.raises(InputError, match=r"sites\.csv: it is over .* keep only the rows"):
        read_sites(str(path), Notes())


@pytest.mark.parametrize("name", ["sites.csv.gz", "sites.xlsx"])
def test_a_file_that_unpacks_to_too_much_is_refused(name, tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_UNPACKED", 10_000)
    (tmp_path / "sites.csv.gz").write_bytes(gzip.compress(bytes(20_000)))
    with zipfile.ZipFile(tmp_path / "sites.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", bytes(20_000))
    with pytest.raises(InputError, match="it unpacks to over"):
        read_sites(str(tmp_path / name), Notes())
