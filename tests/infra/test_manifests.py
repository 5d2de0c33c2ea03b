"""The container and Kubernetes files, checked without an engine or a cluster."""

import re
import subprocess
import sysconfig
from pathlib import Path

import dask
import pytest
import yaml

from paleocloud.cluster.connect import _LOCAL_SETTINGS

ROOT = Path(__file__).parents[2]
INFRA = ROOT / "infra"
DOCKERFILE = (INFRA / "Dockerfile").read_text()
COMPOSE = yaml.safe_load((INFRA / "compose.yaml").read_text())["services"]
SECRET_NAME = re.compile("KEY|SECRET|TOKEN|PASSWORD|AUTH|CONNECTION_STRING", re.IGNORECASE)


def expanded(resource):
    """A DaskCluster as the Pods and Service that it embeds, whose schemas the validator has."""
    if resource["kind"] != "DaskCluster":
        return [resource]
    scheduler, worker = resource["spec"]["scheduler"], resource["spec"]["worker"]
    parts = [("Pod", scheduler["spec"]), ("Service", scheduler["service"]), ("Pod", worker["spec"])]
    return [
        {"apiVersion": "v1", "kind": kind, "metadata": resource["metadata"], "spec": spec}
        for kind, spec in parts
    ]


WRITTEN = [
    resource
    for path in sorted((INFRA / "kubernetes").glob("*.yaml"))
    for resource in yaml.safe_load_all(path.read_text())
]
RESOURCES = [part for resource in WRITTEN for part in expanded(resource)]


def of_kind(kind):
    return [resource for resource in RESOURCES if resource["kind"] == kind]


PODS = [
    pod["spec"] for pod in of_kind("Pod") + [d["spec"]["template"] for d in of_kind("Deployment")]
]
CONTAINERS = [each for pod in PODS for each in pod.get("initContainers", []) + pod["containers"]]


def validate(tool, *args):
    line = [Path(sysconfig.get_path("scripts")) / tool, *args]
    done = subprocess.run(line, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_dockerfile_passes_hadolint():
    validate("hadolint", INFRA / "Dockerfile")


def test_the_compose_file_follows_the_specification():
    validate("check-jsonschema", "--builtin-schema", "vendor.compose-spec", INFRA / "compose.yaml")


def test_every_kubernetes_resource_follows_its_schema(tmp_path):
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(RESOURCES))
    said = validate("kubernetes-validate", "--strict", tmp_path / "all.yaml")
    assert said.count("passed for") == len(RESOURCES)  # a kind without a schema only warns


def test_the_dask_cluster_has_only_the_operators_fields():
    [cluster] = [resource for resource in WRITTEN if resource["kind"] == "DaskCluster"]
    assert cluster["apiVersion"] == "kubernetes.dask.org/v1"
    assert {name: set(part) for name, part in cluster["spec"].items()} == {
        "scheduler": {"spec", "service"},
        "worker": {"replicas", "spec"},
    }


def test_the_image_is_pinned():
    assert "--constraint constraints.txt" in DOCKERFILE


def test_nothing_runs_as_root():
    assert re.findall(r"^USER (.*)", DOCKERFILE.rpartition("\nFROM ")[2], re.M) == ["10001:10001"]
    for service in COMPOSE.values():
        assert service["build"]["dockerfile"] == "infra/Dockerfile"
        assert not {"user", "privileged", "cap_add"} & set(service)
    assert len(PODS) == 3
    assert all(pod["securityContext"]["runAsNonRoot"] for pod in PODS)
    for container in CONTAINERS:
        assert container["securityContext"] == {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        }


def test_no_port_is_public():
    for service in COMPOSE.values():
        assert "network_mode" not in service
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
    assert [service["spec"]["type"] for service in of_kind("Service")] == ["ClusterIP"]
    assert not of_kind("Ingress")
    assert not re.search("hostNetwork|hostPort|externalIPs", yaml.safe_dump(RESOURCES))


def test_no_secret_is_written_out():
    assert not SECRET_NAME.search(DOCKERFILE)
    for service in COMPOSE.values():
        assert not SECRET_NAME.search(" ".join(service["command"]))
        for name, value in service.get("environment", {}).items():
            assert not SECRET_NAME.search(name) or re.fullmatch(r"\$\{\w+:\?.*\}", value)
    assert not of_kind("Secret")
    literal = [name for settings in of_kind("ConfigMap") for name in settings["data"]]
    for container in CONTAINERS:
        literal += [each["name"] for each in container.get("env", []) if "value" in each]
        literal += container["args"]
    assert not list(filter(SECRET_NAME.search, literal))


@pytest.mark.parametrize("key", _LOCAL_SETTINGS)
def test_deployed_workers_have_the_local_clusters_settings(key):
    settings = yaml.safe_load((INFRA / "dask.yaml").read_text())
    assert dask.config.get(key, config=settings) == _LOCAL_SETTINGS[key]


def test_deployments_name_modules_and_start_no_schedule():
    project = yaml.safe_load((ROOT / "flows" / "prefect.yaml").read_text())
    assert project["pull"] == []
    for deployment in project["deployments"]:
        assert re.fullmatch(r"paleocloud_flows\.\w+\.\w+", deployment["entrypoint"])
        assert deployment["work_pool"] == {"name": "paleocloud"}
        assert not any(schedule["active"] for schedule in deployment.get("schedules", []))
