"""The flow as a deployment runs it, on the embedded Prefect server."""

import subprocess
import sys

import pytest

_SCRIPT = """
from paleocloud_flows import embedded, study
from prefect.client.orchestration import get_client
from paleocloud import InputError
from paleocloud.pipeline import steps

flow, execute, tries = study.run_study.with_options(retry_delay_seconds=0), steps.execute, []

def failing_once(*args):
    tries.append(1)
    return execute(*args) if len(tries) > 1 else 1 / 0

steps.execute = failing_once
with embedded.server():
    flow("study.toml", report=False)
    try:
        flow("missing.toml")
    except InputError:
        pass
with embedded.server(), get_client(sync_client=True) as client:
    runs = sorted(client.read_flow_runs(), key=lambda run: run.created)
    print([(run.state_name, run.run_count) for run in runs])
    print([line.message for line in client.read_logs() if line.name == "paleocloud"])
"""


@pytest.mark.slow
def test_a_fault_is_retried_but_bad_input_is_not_and_our_lines_reach_the_log(study, monkeypatch):
    monkeypatch.setenv("PREFECT_HOME", str(study.parent / "prefect"))
    line = [sys.executable, "-c", _SCRIPT]
    done = subprocess.run(line, cwd=study.parent, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    states, lines = done.stdout.splitlines()
    assert states == "[('Completed', 2), ('Failed', 1)]"
    assert "Staging sst" in lines
