import pytest

from paleocloud.messages import Notes
from paleocloud.prepare.records.collecting import read_proxies
from paleocloud.study.proxies import ProxiesSpec


@pytest.fixture
def read(tmp_path):
    """Reads files of these contents; `read.notes` is what was said."""

    def read(*contents, **keys):
        paths = [tmp_path / f"file{i}" for i in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        read.notes = Notes()
        return read_proxies(ProxiesSpec(**{"path": list(map(str, paths))} | keys), read.notes)

    return read
