import json
import re
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest
import yaml

from deploy.kafka.broker import free_port
from meshcast.cli.arguments import parser
from meshcast.workspace.tokens import Tokens
from tests.support.processes import tool, wait_until

ROOT = Path(__file__).parents[2]
PROMETHEUS = ROOT / "deploy" / "prometheus"


def load(path):
    return yaml.safe_load(path.read_text())


RULES = {rule["alert"]: rule for rule in load(PROMETHEUS / "rules.yml")["groups"][0]["rules"]}
PANELS = json.loads((ROOT / "deploy/grafana/dashboards/meshcast.json").read_text())["panels"]


def test_every_rule_fires_clears_and_has_a_runbook_entry():
    done = subprocess.run(
        [tool("promtool"), "test", "rules", "rules.test.yml"],
        cwd=PROMETHEUS,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    checks = [
        c for test in load(PROMETHEUS / "rules.test.yml")["tests"] for c in test["alert_rule_test"]
    ]
    manual = (ROOT / "docs" / "operations.md").read_text(encoding="utf-8")
    for name in RULES:
        assert ["exp_alerts" in check for check in checks if check["alertname"] == name] == [
            False,
            True,
            False,
        ]
        assert f"\n### {name}\n" in manual


def test_the_container_files_give_commands_that_exist():
    services = load(ROOT / "deploy" / "compose.yaml")["services"]
    commands = [services[name]["command"].split() for name in ("keeper", "worker")]
    for name in load(ROOT / "deploy/kubernetes/kustomization.yaml")["resources"]:
        workload = next(yaml.safe_load_all((ROOT / "deploy/kubernetes" / name).read_text()))
        arguments = workload["spec"]["template"]["spec"]["containers"][0]["args"]
        commands.append([argument.replace("$(KAFKA)", "kafka:9092") for argument in arguments])
    roles = [parser().parse_args(command).role for command in commands]
    assert roles == [["keeper", "web"], ["worker"], ["keeper"], ["worker"], ["web"]]


@pytest.mark.kafka
def test_prometheus_scrapes_the_service_and_has_all_that_is_asked_of_it(
    rig, past_workspace, tmp_path
):
    shutil.copy(PROMETHEUS / "rules.yml", tmp_path)
    with (past_workspace.folder / "meshcast.toml").open("a") as settings:
        # A source, so that its metrics exist. Without its secret it fails before any request.
        settings.write('\n[sources.till]\ntype = "square"\ntoken_env = "NOT_SET"\n')
        settings.write(f'base_url = "http://127.0.0.1:{free_port()}"\n')
    (tmp_path / "token").write_text(Tokens(past_workspace.folder).add("reader")[1])
    config, address = load(PROMETHEUS / "prometheus.yml"), f"127.0.0.1:{free_port()}"
    (job,) = config["scrape_configs"]
    del job["dns_sd_configs"]
    job["static_configs"] = [
        {"targets": [rig.start(past_workspace.folder).ready().client.base_url.netloc.decode()]}
    ]
    config["global"]["scrape_interval"] = "1s"
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    flags = {
        "config.file": tmp_path / "prometheus.yml",
        "storage.tsdb.path": tmp_path / "tsdb",
        "web.listen-address": address,
    }
    process = subprocess.Popen(
        [tool("prometheus"), *(f"--{name}={value}" for name, value in flags.items())]
    )
    rig.callback(process.wait)
    rig.callback(process.kill)

    def query(expression):
        try:
            reply = httpx.post(
                f"http://{address}/api/v1/query", data={"query": expression}, trust_env=False
            )
        except httpx.TransportError:
            return None
        return reply.json()["data"]["result"] if reply.is_success else None

    wait_until(lambda: query('count_over_time(meshcast_sites{job="meshcast"}[1m]) > 2'))
    expressions = [target["expr"] for panel in PANELS for target in panel["targets"]]
    expressions += [rule["expr"] for rule in RULES.values()]
    for expression in expressions:
        assert query(expression) is not None, expression
        for selector in re.findall(r"(?:meshcast_\w+|\bup)(?:\{.*?\})?", expression):
            assert query(selector), selector
    assert query("sum(meshcast_sites)")[0]["value"][1] == "7"
