import numpy as np
import pytest

from paleocloud.kernels.transfer import analogues, blocks, indicators, wapls
from tests.textbook import transfer as textbook

RNG = np.random.default_rng(0)
MODERN = RNG.dirichlet(np.full(6, 0.7), 32)
CLIMATE = MODERN @ RNG.normal(0, 9, (6, 2)) + RNG.normal(size=(32, 2))
FOLD = np.arange(32) % 4


def test_analogues_match_the_textbook():
    samples = np.random.default_rng(1).dirichlet(np.ones(6), 3)
    estimates = analogues.estimates(*analogues.nearest(samples, MODERN, 5), CLIMATE)
    expected = [
        [textbook.analogue_estimate(s, MODERN, CLIMATE, k) for s in samples] for k in range(1, 6)
    ]
    np.testing.assert_allclose(estimates, expected)


def test_a_modern_sample_is_its_own_analogue():
    estimates = analogues.estimates(*analogues.nearest(MODERN, MODERN, 5), CLIMATE)
    np.testing.assert_allclose(estimates[-1], CLIMATE, atol=1e-5)


def test_wapls_matches_the_textbook():
    roots = np.sqrt(MODERN)
    expected = [[textbook.wapls_fit(roots, x, count) for x in CLIMATE.T] for count in (1, 2, 3, 4)]
    np.testing.assert_allclose(wapls.estimates(roots, roots, CLIMATE, 4).mT, expected)


def test_wapls_with_more_components_than_taxa_is_least_squares():
    estimates = wapls.estimates(MODERN, MODERN, CLIMATE, 9)[-1]
    np.testing.assert_allclose(estimates, MODERN @ np.linalg.lstsq(MODERN, CLIMATE)[0])


@pytest.mark.parametrize("absences", [False, True])
def test_indicator_taxa_match_the_listing_of_all_assemblages(absences):
    rng = np.random.default_rng(2)
    beta, present = rng.normal(size=(5, 6)), rng.random((6, 5)) < 0.5
    climates = np.array([(a, b) for a in (-1.0, 0, 0, 2) for b in (-1, 0.5, 1)])
    expected = [textbook.indicator_estimate(row, beta, climates, absences) for row in present]
    np.testing.assert_allclose(indicators.estimates(present, beta, climates, absences), expected)


def test_the_number_of_analogues_and_the_error_come_from_the_other_folds():
    validated = blocks.withheld(analogues.predictor(MODERN, CLIMATE, FOLD, 4), CLIMATE, FOLD)
    for v, x in enumerate(CLIMATE.T):

        def estimate(training, held, k, x=x):
            return np.array(
                [
                    textbook.analogue_estimate(s, MODERN[training], x[training], k)
                    for s in MODERN[held]
                ]
            )

        expected = textbook.nested_estimates(estimate, x, FOLD, range(1, 5))
        np.testing.assert_allclose([validated.estimate[:, v], validated.sd[:, v]], expected)


def test_a_block_is_in_one_fold_however_its_longitudes_are_written():
    lat, lon = np.random.default_rng(3).uniform([0, -40], [50, 40], (300, 2)).T
    block = blocks.blocks_of(lat, lon, 10)
    np.testing.assert_array_equal(block, blocks.blocks_of(lat, lon % 360, 10))
    assert len(set(zip(lat // 10, lon // 10, blocks.folds_of(block), strict=True))) == 40


def test_the_error_that_blocks_share_is_recovered():
    rng = np.random.default_rng(4)
    block = rng.integers(2000, size=12000)
    errors = rng.normal(0, 3, (12000, 1)) + rng.normal(0, [2, 4], (2000, 2))[block]
    np.testing.assert_allclose(blocks.shared_sd(errors, block), [2, 4], rtol=0.05)
