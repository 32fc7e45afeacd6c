"""The files in deploy/ are well formed, and agree with each other."""

import re
import subprocess
import sys
import tomllib

import kubernetes_validate
import pytest

from tests.deploy.shipped import ALERTS, DEPLOY, MANIFESTS, PODS, SERVICES, load
from tests.support.processes import ROOT, need

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()


def succeeds(*command):
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.parametrize(
    ("verb", "noun", "file"),
    [
        ("check", "config", "prometheus.yml"),
        ("check", "rules", "alerts.yml"),
        ("test", "rules", "alerts.test.yml"),
    ],
)
def test_promtool_passes(verb, noun, file):
    succeeds(need("promtool", "apt-get install prometheus"), verb, noun, DEPLOY / "prometheus" / file)


def test_each_alert_is_tested_firing_and_not():
    cases = [case for test in load("prometheus/alerts.test.yml")["tests"] for case in test["alert_rule_test"]]
    seen = {(case["alertname"], bool(case["exp_alerts"])) for case in cases}
    assert seen == {(name, firing) for name in ALERTS for firing in (True, False)}


def test_compose_fits_its_schema():
    schema = "--builtin-schema", "vendor.compose-spec"
    succeeds(sys.executable, "-m", "check_jsonschema", *schema, DEPLOY / "compose.yaml")


@pytest.mark.parametrize("manifest", MANIFESTS, ids=lambda m: f"{m['kind']}-{m['metadata']['name']}")
def test_a_manifest_fits_its_schema(manifest):
    kubernetes_validate.validate(manifest, "1.33", strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(manifest | {"misspelt": 1}, "1.33", strict=True)


def test_compose_publishes_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.rsplit(":", 2)[0] for port in ports} == {"127.0.0.1"}


def test_what_compose_mounts_and_the_image_copies_is_there():
    mounted = [volume.split(":")[0] for service in SERVICES.values() for volume in service.get("volumes", [])]
    assert {(DEPLOY / source).exists() for source in mounted} == {True}
    copied = {source for line in re.findall(r"(?m)^COPY (\w.*)", DOCKERFILE) for source in line.split()[:-1]}
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert {(ROOT / source).exists() for source in copied} == {True}


def test_images_have_short_names_and_whole_versions():
    others = [service["image"] for service in SERVICES.values() if "image" in service]
    for image in others + re.findall(r"(?m)^FROM (\S+)", DOCKERFILE):
        assert re.fullmatch(r"([a-z]+/)?[a-z-]+:v?\d+\.\d+\.\d+[a-z-]*", image)
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert {pod["spec"]["containers"][0]["image"] for pod in PODS.values()} == {f"streamcalc:{version}"}


def test_prometheus_scrapes_each_worker_of_compose():
    workers = [
        f"{name}:{re.search(r'--http [0.]+:([0-9]+)', service['command'])[1]}"
        for name, service in SERVICES.items()
        if service.get("command", "").startswith("run ")
    ]
    [job] = load("prometheus/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": workers}]


@pytest.mark.parametrize("name", PODS)
def test_a_pod_is_unprivileged_and_probed_where_it_listens(name):
    spec = PODS[name]["spec"]
    [container] = spec["containers"]
    assert spec["securityContext"]["runAsUser"] == int(re.search(r"(?m)^USER (.*)", DOCKERFILE)[1]) != 0
    assert container["securityContext"]["readOnlyRootFilesystem"]
    [port] = container["ports"]
    assert f"0.0.0.0:{port['containerPort']}" in container["args"]
    # Liveness on /readyz would kill a worker that is catching up.
    assert container["livenessProbe"]["httpGet"] == {"path": "/healthz", "port": port["name"]}
    assert {mount["name"] for mount in container["volumeMounts"]} == {
        each["name"] for each in spec["volumes"]
    }


def test_each_selector_picks_the_pods_of_its_name():
    for manifest in (each for each in MANIFESTS if "spec" in each):
        selector = manifest["spec"]["selector"]
        wanted = selector.get("matchLabels", selector).items()
        picked = [name for name, pod in PODS.items() if wanted <= pod["metadata"]["labels"].items()]
        assert picked == [manifest["metadata"]["name"]]
