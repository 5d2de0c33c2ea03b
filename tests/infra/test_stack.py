import re
import socket
import stat
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
import s3fs

from infra.processes import Service, ServiceError, fetch, free_port

ROOT = Path(__file__).parents[2]


@pytest.fixture
def stack(tmp_path):
    line = [sys.executable, "-m", "infra.stack", "--state", tmp_path, "--any-ports"]
    with subprocess.Popen(
        line, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as process:
        try:
            said = ""
            while "Ready." not in said:
                said += (more := process.stdout.readline())
                assert more, said
            env = dict(re.findall(r"export (\w+)=(.*)", (tmp_path / "env").read_text()))
            yield SimpleNamespace(process=process, line=line, said=said, env=env, state=tmp_path)
        finally:
            process.terminate()


def test_the_stack_is_private_and_sigterm_leaves_no_process(stack):
    family = psutil.Process(stack.process.pid).children(recursive=True)
    check_only_loopback_listens(family, stack.env)
    check_keys_are_private(family, stack)
    check_only_the_public_bucket_is_open(stack.env)
    second = subprocess.run(stack.line, cwd=ROOT, capture_output=True, text=True, timeout=60)
    assert "already running" in second.stderr

    stack.process.terminate()
    assert stack.process.wait(60) == 0
    assert not list(filter(alive, family))
    assert not (stack.state / "env").exists()


def check_only_loopback_listens(family, env):
    listening = [
        each.laddr
        for process in family
        for each in process.net_connections("inet")
        if each.status == psutil.CONN_LISTEN or (each.type == socket.SOCK_DGRAM and not each.raddr)
    ]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    for name in ("AWS_ENDPOINT_URL", "PREFECT_API_URL", "PALEOCLOUD_SCHEDULER"):
        assert any(f":{address.port}" in env[name] for address in listening)


def check_keys_are_private(family, stack):
    shown = [stack.said, *(" ".join(process.cmdline()) for process in family)]
    shown += [log.read_text() for log in stack.state.glob("*/*.log")]
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        assert not any(stack.env[name] in text for text in shown)
    for name in ("env", "s3/identities.json"):
        assert stat.S_IMODE((stack.state / name).stat().st_mode) == 0o600


def check_only_the_public_bucket_is_open(env):
    endpoint, key = env["AWS_ENDPOINT_URL"], env["AWS_ACCESS_KEY_ID"]
    owner = s3fs.S3FileSystem(endpoint_url=endpoint, key=key, secret=env["AWS_SECRET_ACCESS_KEY"])
    owner.pipe({"paleocloud/a": b"closed", "public/a": b"open"})
    anyone = s3fs.S3FileSystem(endpoint_url=endpoint, anon=True)
    assert anyone.ls("public") == ["public/a"]
    assert fetch(f"{endpoint}/public/a") == b"open"
    assert fetch(f"{endpoint}/paleocloud/a") is None
    with pytest.raises(PermissionError):
        anyone.pipe("public/b", b"")
    with pytest.raises(PermissionError):
        s3fs.S3FileSystem(endpoint_url=endpoint, key=key, secret="mistyped").cat_file(
            "paleocloud/a"
        )


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_taken_port_is_passed_over():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        usual = taken.getsockname()[1]
        assert free_port(usual) != usual
    assert free_port(usual) == usual


def test_a_service_that_dies_while_starting_names_its_log(tmp_path):
    class Broken(Service):
        def _launch(self):
            self._spawn("broken", [sys.executable, "-c", "raise SystemExit(3)"], {})
            self._await(lambda: False)

    with pytest.raises(ServiceError, match=r"ended with code 3\. See .*broken\.log"):
        Broken(tmp_path).start()
