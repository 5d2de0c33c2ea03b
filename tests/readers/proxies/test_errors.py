"""Which error a sample has, where a file is ambiguous."""

import numpy as np
import pytest

from tests.readers.proxies.synthetic_files import csv, lipd, noaa, pangaea
from tests.readers.proxies.test_columns import AGE, FORMATS, SD, SST, WARMTH

DEPTH, OTHER = ("depth", "cm", [30, 20, 10]), ("SST2", "degC", SST + 3)
SMALL, LARGE = ("error", "degC", SD), ("error", "degC", 4 * SD)


@FORMATS
@pytest.mark.parametrize("names", [("uncertaintyLow", "uncertaintyHigh"), ("lower", "upper")])
def test_bounds_enclose_the_value_in_either_order(read, write, names):
    bounds = [(names[0], "degC", SST + 2 * SD), (names[1], "degC", SST - 2 * SD)]
    np.testing.assert_allclose(read(write([AGE, WARMTH, *bounds])).sd, SD)


@pytest.mark.parametrize("write", [csv, noaa, pangaea])
@pytest.mark.parametrize(
    ("columns", "warned_of"),
    [
        ([WARMTH, SMALL, OTHER, LARGE], False),
        ([WARMTH, OTHER, SMALL, LARGE], True),
        ([WARMTH, OTHER, DEPTH, SMALL, LARGE], True),
        ([SMALL, WARMTH, LARGE, OTHER], True),
    ],
)
def test_two_series_take_two_errors_in_order(read, write, columns, warned_of):
    for name, sd in (("SST", SD), ("SST2", 4 * SD)):
        np.testing.assert_allclose(read(write([AGE, *columns]), columns={"value": name}).sd, sd)
        assert any("paired in order" in text for text in read.notes.warnings) == warned_of


def test_an_error_is_of_the_series_that_is_filled_in_the_same_rows(read):
    series = [("SST", "degC", [14, "nan", "nan"]), ("SST", "degC", ["nan", 16, 18])]
    errors = [("error", "degC", ["nan", 2, 2]), ("error", "degC", [0.5, "nan", "nan"])]
    assert read(lipd([AGE, *series, *errors])).sd.values.tolist() == [0.5, 2, 2]


def test_errors_that_cannot_be_dealt_out_are_warned_of(read):
    assert read(lipd([AGE, WARMTH, OTHER, DEPTH, SMALL, LARGE, LARGE])).sd.isnull().all()
    assert "None was used" in read.notes.warnings[0]
    np.testing.assert_array_equal(read(lipd([AGE, WARMTH, OTHER, DEPTH, SMALL])).sd, [*SD, *SD])
    assert "taken to hold for each" in read.notes.warnings[0]


@pytest.mark.parametrize(
    ("remark", "level"),
    [("2 sigma", 2), ("±2σ of replicates", 2), ("95% confidence", 2), ("about 5% of the value", 1)],
)
def test_a_level_may_be_stated_only_in_a_remark(read, remark, level):
    error = ("SST err", "degC", level * SD)
    parameters = f"Parameter(s):\tAGE (age)\n\tSST (SST)\n\tError (SST err) * COMMENT: {remark}\n*/"
    for content in (
        pangaea([AGE, WARMTH, error]).replace("*/", parameters),
        lipd([AGE, WARMTH, (*error, {"description": remark})]),
        noaa([AGE, WARMTH, error]).replace("err\t,,,degC,,,", f"err\t,,,degC,,,{remark}"),
    ):
        np.testing.assert_allclose(read(content).sd, SD)
