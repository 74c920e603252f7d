"""Two routers, a real Prometheus, and the dashboard's queries."""

import json
import re
import subprocess
from contextlib import ExitStack
from urllib.parse import urlencode
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

from flowrtt_lab.monitor import Monitor
from flowrtt_lab.namespace import Namespace
from flowrtt_lab.scenario import Link, Scenario, Sender
from flowrtt_lab.topology import NEAR, Testbed
from support.commands import ROOT, eventually

DASHBOARD = ROOT / "deploy" / "grafana-dashboard.json"
ROUTERS = {"203.0.113.1": 26, "203.0.113.5": 150}  # and their flows' RTT in ms


class Fleet:
    def __init__(self, namespace):
        self.namespace = namespace

    def get(self, url):
        with self.namespace.entered():
            return build_opener(ProxyHandler({})).open(url, timeout=10).read()

    def query(self, expression):
        try:
            reply = self.get(
                "http://127.0.0.1:9090/api/v1/query?" + urlencode({"query": expression})
            )
        except OSError:  # it is still starting
            return []
        return [float(series["value"][1]) for series in json.loads(reply)["data"]["result"]]


@pytest.fixture(scope="module")
def fleet(kernel, tool, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    (folder / "groups.csv").write_text("192.0.2.0/24,Shop\n")
    options = ["--loss", "--local", "192.0.2.0/24", "--groups", str(folder / "groups.csv")]
    options += ["--aqm", "pi", "--link-rate", "100M", "--dry-run"]
    with ExitStack() as running:
        office = running.enter_context(Namespace())
        for n, (address, rtt) in enumerate(ROUTERS.items()):
            scenario = Scenario((Sender(rcvbuf=16384),) * 2, Link(10), Link(rtt - 10), seconds=120)
            testbed = running.enter_context(Testbed(scenario))
            office.run(
                f"ip link add to{n} type veth peer name office netns {testbed.router.path}",
                f"ip address add 203.0.113.{4 * n + 2}/30 dev to{n}",
                f"ip link set to{n} up",
            )
            testbed.router.run(f"ip address add {address}/30 dev office", "ip link set office up")
            running.enter_context(
                Monitor(testbed.router, "-i", NEAR, *options, "--metrics", f"{address}:17788")
            )
            running.enter_context(testbed.start_traffic())
        targets = [{"targets": [f"{address}:17788" for address in ROUTERS]}]
        job = {"job_name": "flowrtt", "scrape_interval": "1s", "static_configs": targets}
        (folder / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
        flags = [
            f"--config.file={folder}/prometheus.yml",
            f"--storage.tsdb.path={folder}/data",
            "--web.listen-address=127.0.0.1:9090",
        ]
        server = office.popen([tool("prometheus"), *flags], stderr=subprocess.DEVNULL)
        running.enter_context(server)
        running.callback(server.terminate)
        fleet = Fleet(office)
        scraped = 'count_over_time(flowrtt_rtt_seconds_count{leg="whole"}[1m]) > 3'
        eventually(lambda: len(fleet.query(scraped)) == 2, 60)
        yield fleet


def test_a_fleet_wide_percentile(fleet):
    buckets = 'sum by (le) (flowrtt_rtt_seconds_bucket{leg="whole"})'
    assert 0.131 < fleet.query(f"histogram_quantile(0.95, {buckets})")[0] < 0.197
    assert 0.024 < fleet.query(f"histogram_quantile(0.25, {buckets})")[0] < 0.05


def test_every_query_of_the_dashboard_gives_numbers(fleet):
    panels = json.loads(DASHBOARD.read_text())["panels"]
    expressions = [target["expr"] for panel in panels for target in panel["targets"]]
    assert len(expressions) >= len(panels) > 5
    for expression in expressions:
        for variable, value in {
            "instance": ".*",
            "interface": ".*",
            "__rate_interval": "1m",
        }.items():
            expression = expression.replace(f"${variable}", value)
        values = fleet.query(expression)
        assert values and np.isfinite(values).all(), expression


def test_the_sides_and_groups(fleet):
    local = fleet.query('flowrtt_group_rtt_seconds{group="Shop",side="local",percentile="50"}')
    assert len(local) == 2 and all(0.010 <= seconds < 0.013 for seconds in local)
    assert fleet.query('flowrtt_side_fault{kind="loss"}') == [0] * 4


def test_the_alerts_use_metrics_that_exist(fleet):
    names = set(re.findall(r"flowrtt_\w+", (ROOT / "deploy" / "alerts.yml").read_text()))
    assert len(names) > 5 and [name for name in names if not fleet.query(name)] == []


def test_promtool_accepts_the_metrics(fleet, tool):
    page = fleet.get("http://203.0.113.1:17788/metrics")
    assert b'flowrtt_packets_skipped_total{reason="table_full"} 0' in page
    assert b'flowrtt_fault{kind="loss",side="far",subnet="198.51.100.0/24"} 0' in page
    check = subprocess.run([tool("promtool"), "check", "metrics"], input=page, capture_output=True)
    assert check.returncode == 0, check.stderr
