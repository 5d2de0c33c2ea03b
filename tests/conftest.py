import functools
import http.server
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests import synthetic
from tests.mirror import write_mirror
from tests.servers import running

DATA = Path(os.environ.get("PALEOCLOUD_DATA") or Path(__file__).parents[2] / "shared" / "data")
STUDY = """\
name = "trial"
seed = 3

[fields.sst]
path = "sst.nc"

[sites]
path = "sites.csv"

[design]
snr = 0.5
count = 5
realisations = 120
"""


@pytest.fixture(scope="session", autouse=True)
def _private_environment(tmp_path_factory):
    for name in [
        name for name in os.environ if name.startswith(("PREFECT_", "PALEOCLOUD_", "AWS_"))
    ]:
        del os.environ[name]
    os.environ.update(
        PREFECT_HOME=str(tmp_path_factory.mktemp("prefect")),
        PALEOCLOUD_CACHE=str(tmp_path_factory.mktemp("cache")),
        PALEOCLOUD_MIRROR=str(tmp_path_factory.mktemp("mirror")),
        AWS_EC2_METADATA_DISABLED="true",
        NO_GCE_CHECK="true",
        DO_NOT_TRACK="1",
    )


@pytest.fixture(scope="session")
def data(_private_environment):
    """The folder of real data. The named data sets are then in the mirror too."""
    if not DATA.is_dir():
        pytest.skip("the real data sets are not on this machine")
    write_mirror(DATA, os.environ["PALEOCLOUD_MIRROR"])
    return DATA


@pytest.fixture
def study(tmp_path):
    """A study file beside its synthetic field and sites."""
    synthetic.yearly_field().to_netcdf(tmp_path / "sst.nc")
    synthetic.site_table().to_csv(tmp_path / "sites.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path / "study.toml"


@pytest.fixture(scope="session")
def scheduler():
    """The address of a two-worker cluster that tests share."""
    from paleocloud.cluster.connect import connect

    with connect(workers=2) as runner:
        yield runner.client.scheduler.address


@pytest.fixture
def run(scheduler, tmp_path):
    """Run a study on the shared cluster, and open its result."""
    import paleocloud

    def run(study, *overrides, report=False):
        options = {
            "scheduler": scheduler,
            "overrides": overrides,
            "prefect": False,
            "report": report,
        }
        return paleocloud.run(study, tmp_path / "store", **options).open().load()

    return run


@pytest.fixture
def command(tmp_path):
    """Run the command line in its own process."""

    def command(*args):
        line = [sys.executable, "-m", "paleocloud", *map(str, args)]
        return subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=400)

    return command


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run the command line in this process; gives its exit code, output and errors."""
    from paleocloud.cli import main
    from paleocloud.messages import log

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    for name in ("handlers", "propagate", "level"):
        monkeypatch.setattr(log, name, getattr(log, name))

    def cli(*args):
        monkeypatch.setattr(sys, "argv", ["paleocloud", *map(str, args)])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return cli


@pytest.fixture
def web(tmp_path):
    """The address of a plain web server on loopback that serves `tmp_path`."""

    class Quiet(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    server = http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Quiet, directory=tmp_path)
    )
    server.handle_error = lambda *_: None
    with running(server) as address:
        yield address


@pytest.fixture
def streamed(monkeypatch):
    """Localised designs take the form of those too large to keep."""
    monkeypatch.setattr("paleocloud.kernels.design.algorithms.KEPT_BYTES", 0)
