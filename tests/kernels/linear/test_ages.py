import numpy as np
import pytest

from paleocloud.kernels.bootstrap import generator
from paleocloud.kernels.linear import ages


def test_drawn_ages_keep_their_order_and_their_stated_error():
    years, record = np.tile(np.arange(0.0, 8000, 20), 2), np.repeat([0, 1], 400)
    members = np.where(record[:, None] == 1, years[:, None] + [-5, 7, np.nan], np.nan)
    drawn = ages.draw_years(
        years, np.full(800, 200.0), record, members, [generator(0, i) for i in range(400)]
    )
    assert (np.diff(drawn[:, :400]) >= 0).all()
    assert (drawn - years)[:, 50:350].std() == pytest.approx(200, rel=0.08)
    assert set((drawn - years)[:, 400:].ravel()) == {-5, 7}
