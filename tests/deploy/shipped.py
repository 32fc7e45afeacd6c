"""The files in deploy/, parsed."""

import json

import yaml

from tests.support.processes import ROOT

DEPLOY = ROOT / "deploy"
DOCS = [ROOT / f"docs/reference/{name}.md" for name in ("containers", "metrics")]


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


SERVICES = load("compose.yaml")["services"]
MANIFEST_FILES = sorted((DEPLOY / "kubernetes").iterdir())
MANIFESTS = [each for path in MANIFEST_FILES for each in yaml.safe_load_all(path.read_text())]
PODS = {m["metadata"]["name"]: m["spec"]["template"] for m in MANIFESTS if m["kind"] == "Deployment"}
ALERTS = {rule["alert"]: rule for group in load("prometheus/alerts.yml")["groups"] for rule in group["rules"]}
PANELS = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
