"""Fields with their own masks, members with gaps, and pairing."""

import numpy as np
import pytest

import paleocloud
from tests import real_studies
from tests.methods.test_time_slice import CELLS, ENSEMBLE, FIXED, ROWS, warnings
from tests.textbook import time_slice as textbook

SEA = ENSEMBLE.where(ENSEMBLE.lon < 9)
AIR = 2 * ENSEMBLE + 0.3 * ENSEMBLE**2


def named(ensemble, names):
    return ensemble[: len(names)].assign_coords(member=list(names))


def joint(sea, air, rows=ROWS[:3], **keys):
    return paleocloud.reconstruct_time_slice(
        {"tos": sea, "tas": air}, rows, field=["tos", "tas"], **{"draws": 10} | FIXED | keys
    )


def test_marine_records_inform_the_air_over_land_as_dense_conditioning_does():
    result, rows = joint(SEA, AIR, process="gaussian", draws=500), ROWS[:3]
    members = np.stack([ENSEMBLE.values.reshape(5, -1), AIR.values.reshape(5, -1)], axis=-1)
    prior = textbook.shrinkage_covariance(members, (5, 7), 0.3, [4, 4], [27, 27])
    seen, mean = 2 * CELLS[:3], members.mean(axis=0).ravel()
    gain = prior[:, seen] @ np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(rows["sd"] ** 2))
    expected = (mean + gain @ (rows["value"] - mean[seen]))[1::2].reshape(5, 7)
    assert (abs(result["tas_mean"] - expected) < 4.5 * result["tas_sd"] / 2000**0.5).all()
    assert (result["tos_mean"].isnull() == SEA[0].isnull()).all()
    for name in ("tos", "tas"):
        mean = result[f"{name}_mean"].weighted(np.cos(np.radians(ENSEMBLE.lat))).mean()
        assert float(result[f"{name}_area_mean"]) == pytest.approx(float(mean), abs=1e-4)


def test_a_record_goes_to_a_cell_of_its_own_field():
    rows = ROWS[:3].assign(lat=44, lon=[9.4, 9.4, 12], field=["tos", "tas", "tos"])
    result = joint(SEA, AIR, rows, indices={"land": {"lon": [9, 13]}})
    assert result["record_cell_lon"].values[:2].tolist() == [8, 10]
    assert "too far from a valid cell of tos" in result["record_reason"].values[2]
    assert [np.isnan(result[f"{name}_index"].item()) for name in ("tos", "tas")] == [True, False]


def test_a_field_without_records_takes_the_others_calibration():
    posterior = joint(SEA, AIR, calibrate=True, warmup=10, chains=1)["posterior"]
    np.testing.assert_allclose(posterior["tas_spread_factor"], posterior["tos_spread_factor"])


def test_a_gap_takes_the_others_mean_plus_the_members_nearest_departure():
    gappy = ENSEMBLE.copy()
    gappy[0, 0, 0] = gappy[:3, 4, 6] = np.nan
    result = paleocloud.reconstruct_time_slice(gappy, ROWS, draws=10, **FIXED)
    others, east = ENSEMBLE[1:, 0, 0].mean(), ENSEMBLE[:, 0, 1]
    expected = float(others + (east[0] - east.mean()) / 5)
    assert float(result["sst_prior_mean"][0, 0]) == pytest.approx(expected, abs=1e-6)
    assert np.argwhere(result["sst_mean"].isnull().values).tolist() == [[4, 6]]
    assert "at 1 cell that most members have, the others were filled" in warnings(result)


@pytest.mark.parametrize(
    ("sea", "air"),
    [
        (["a", "b", "c"], ["c", "a", "b"]),
        (["tos_A", "tos_B-1", "tos_B-2"], ["tas_B-2", "tas_A", "tas_B-1"]),
        (
            ["tos_Omon_A_gn", "tos_Omon_B_gn", "tos_Omon_C_gr"],
            ["tas_Amon_C_gn", "tas_Amon_A_gr1", "tas_Amon_B_gr"],
        ),
        (["seaA", "seaB", "seaC"], ["airC", "airA", "airB"]),
    ],
)
def test_members_are_paired_by_what_their_names_share(sea, air):
    shuffled = joint(named(SEA, sea), named(AIR[[2, 0, 1]], air))
    np.testing.assert_array_equal(shuffled["tas_mean"], joint(SEA[:3], AIR[:3])["tas_mean"])


@pytest.mark.parametrize(
    ("air", "cause"),
    [
        (["tas_A", "tas_B", "tas_D"], "tos_C.*tas_D"),
        (["tas_A", "tas_B"], "tos has 3 members, with no single partner for tos_C; tas has 2"),
        (["tas_X", "tas_Y", "tas_Z"], "tos_A, tos_B, tos_C"),
    ],
)
def test_members_without_a_partner_are_refused_by_name(air, cause):
    with pytest.raises(paleocloud.InputError, match=f"cannot be paired.*{cause}"):
        joint(named(SEA, ["tos_A", "tos_B", "tos_C"]), named(AIR, air))


def test_members_that_are_only_numbered_are_paired_in_order():
    assert "paired in order: a+1, b+2" in warnings(joint(SEA, named(AIR, "12345")))


@pytest.mark.slow
def test_the_lgm_from_its_sea_surface_temperatures_is_honest_by_blocks(data, run):
    result = run(real_studies.lgm_sea_and_air(data))
    assert (result.attrs["converged"], result.record_used.sum() >= 940) == ("yes", True)
    assert 0.85 <= result.withheld_block_coverage_all <= 0.95
    assert result.withheld_block_crps.mean() <= 1.22
    assert result.tas_mean.notnull().all()
