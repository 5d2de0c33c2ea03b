import os
import pickle
import signal

import numpy as np
import pytest
import xarray as xr

import paleocloud
from paleocloud.cluster.connect import connect
from paleocloud.cluster.on_dask import DaskRunner
from paleocloud.cluster.parcels import Parcel


@pytest.fixture(scope="module")
def lone_worker():
    with connect(workers=1) as runner:
        yield runner.client


@pytest.mark.parametrize("setting", ["design.localisation_km=none", "design.localisation_km=4000"])
def test_one_worker_and_two_give_identical_results(study, run, lone_worker, setting, tmp_path):
    options = {"scheduler": lone_worker.scheduler.address, "prefect": False, "report": False}
    one = paleocloud.run(study, tmp_path / "other", overrides=[setting], **options).open()
    xr.testing.assert_equal(one, run(study, setting))


def test_state_lost_with_a_worker_is_rebuilt(lone_worker):
    def catch_up(seen, upto):
        seen.extend(range(len(seen) - 1, upto))
        return list(seen), os.getpid()

    with DaskRunner(lone_worker).resident("Count", lambda item: [item], "ab") as visit:
        (_, before), _ = visit(catch_up, 1)
        os.kill(before, signal.SIGKILL)
        (a, after), (b, _) = visit(catch_up, 3)
    assert after != before
    assert (a, b) == (["a", 0, 1, 2], ["b", 0, 1, 2])


@pytest.mark.timeout(60)
def test_a_worker_that_dies_while_handing_over_its_result_is_replaced(lone_worker, tmp_path):
    class Fatal:
        def __reduce__(self):
            if not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return str, ("whole",)

    with DaskRunner(lone_worker).resident("Count", lambda item: [item], "a") as visit:
        assert visit(lambda _: Fatal()) == ["whole"]
    assert (tmp_path / "died").exists()


def test_an_error_in_resident_work_reaches_the_caller(lone_worker):
    with (
        DaskRunner(lone_worker).resident("Count", lambda item: [item], "a") as visit,
        pytest.raises(ZeroDivisionError),
    ):
        visit(lambda _: 1 / 0)


def test_an_array_arrives_aligned_wherever_it_lay_in_a_message():
    sent, buffers = np.arange(12.0).reshape(3, 4).T, []
    outline = pickle.dumps(Parcel({"x": sent}), protocol=5, buffer_callback=buffers.append)
    shifted = [memoryview(bytearray(b"..." + own.raw()))[3:] for own in buffers]
    arrived = pickle.loads(outline, buffers=shifted).value["x"]
    assert (len(buffers), arrived.flags.aligned, arrived.flags.writeable) == (1, True, True)
    assert (arrived.tolist(), arrived.strides) == (sent.tolist(), sent.strides)
