import pandas as pd
import pytest

from paleocloud import InputError
from paleocloud.messages import Notes
from paleocloud.readers.core_tops import read_core_tops
from paleocloud.readers.pollen.table import PollenTable
from paleocloud.readers.sites import read_sites, sites_from_frame
from paleocloud.readers.stations import read_stations

ROWS = pd.DataFrame(
    {"name": ["a", "b"], "lat": [12.5, 12.5], "N/S": ["S", "N"], "lon": [30, 30], "E/W": ["E", "W"]}
)
SIGNED = [[-12.5, 12.5], [30, -30]]


@pytest.fixture
def saved(tmp_path):
    def saved(rows, **options):
        rows.to_csv(tmp_path / "t.csv", index=False, **options)
        return str(tmp_path / "t.csv")

    return saved


def test_sites_take_their_signs(saved):
    notes = Notes()
    for sites in (read_sites(saved(ROWS), notes), sites_from_frame(ROWS, notes)):
        assert [sites.lat.values.tolist(), sites.lon.values.tolist()] == SIGNED
    assert not any("not used" in line for line in notes.read + notes.warnings)


def test_stations_and_core_tops_take_their_signs(saved):
    path = saved(ROWS.assign(year=1990, t=20))
    for found in (
        read_stations(path, None, Notes()).places,
        read_core_tops(path, "year", "t", Notes()),
    ):
        assert found[["lat", "lon"]].to_numpy().T.tolist() == SIGNED


def test_pollen_takes_its_signs_and_they_are_no_taxa(saved):
    rows = ROWS.assign(Quercus=3, Picea=4)
    long = rows.melt(list(ROWS), var_name="taxon", value_name="count").assign(depth=5)
    for source in (rows, long, saved(rows)):
        pollen = PollenTable.read(source, Notes())
        assert [axis.tolist() for axis in pollen.sites({})[1:]] == SIGNED
        assert list(pollen.taxa) == ["quercus", "picea"]


def test_signed_coordinates_still_show_the_decimal_mark(saved):
    sites = read_sites(saved(ROWS.assign(snr=1.234), sep=";", decimal=","), Notes())
    assert (sites.lat[0], sites.snr[0]) == (-12.5, 1.234)


def test_a_negative_latitude_in_the_north_is_refused():
    with pytest.raises(InputError, match=r"row 2 \(b\).*hemisphere"):
        sites_from_frame(ROWS.assign(lat=-12.5), Notes())
