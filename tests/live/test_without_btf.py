"""A kernel that was built without BTF, as many routers' are. Debian's User-Mode Linux is one."""

import json
import platform
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.untimed
MODULES = "ipv6 veth sch_ingress cls_bpf sch_htb sch_tbf"
OPTIONS = "-i near --wan far --download 5M --upload 5M --api off --format jsonl"
GUEST = f"""
import json, pathlib, time
from flowrtt.dataplanes.ebpf.program import Program
from flowrtt.settings import Settings
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.scenario import Scenario
from flowrtt_lab.topology import VethTestbed
from support.live import assert_measured, transfer

assert not pathlib.Path("/sys/kernel/btf/vmlinux").exists()
with Program(Settings().for_data_plane(), ["flowrtt_xdp", "flowrtt_in_ip"]):
    pass
with VethTestbed(Scenario(())) as veth, Monitor(veth.router, *"{OPTIONS}".split()) as monitor:
    transfer(veth)
    assert_measured(monitor)
    monitor.stop()
print("result", json.dumps(monitor.of_type("stats")[-1]))
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="User-Mode Linux is only for x86")
def test_it_loads_and_measures(tool, tmp_path):
    (tmp_path / "guest.py").write_text(GUEST)
    steps = [
        "#!/bin/sh",
        f"export PATH=/usr/sbin:/usr/bin:/sbin:/bin PYTHONPATH={Path(__file__).parents[1]}",
        "mount -t proc none /proc && mount -t sysfs none /sys && mount -t tmpfs none /run",
        "mkdir /run/lib && ln -s /usr/lib/uml/modules /run/lib",
        f"modprobe --dirname /run --all {MODULES}",
        f"{sys.executable} -B {tmp_path}/guest.py",
        "echo o >/proc/sysrq-trigger; sleep 1",
    ]
    (init := tmp_path / "init").write_text("\n".join(steps))
    init.chmod(0o755)
    options = f"mem=256M rootfstype=hostfs ro quiet con=null con0=null,fd:1 init={init}"
    said = subprocess.run(
        [tool("linux.uml"), *options.split(), f"uml_dir={tmp_path}"],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=240,
        start_new_session=True,  # it signals its whole process group when it ends
    ).stdout
    results = [line for line in said.splitlines() if line.startswith("result ")]
    assert results, said
    assert json.loads(results[0].removeprefix("result "))["tcp_packets"] > 0
