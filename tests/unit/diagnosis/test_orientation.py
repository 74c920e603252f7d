"""Which hosts are local, and which remote."""

import random

import pytest

from support.captures import pcap
from support.commands import assert_refused, flowrtt, records
from support.tcp import Connection, frame


@pytest.fixture(scope="module")
def link(tmp_path_factory):
    """155 Mb/s each way, with 1,000 local hosts and 4,000 remote. Many pairs talk to nobody else.

    Addresses say nothing about sides, and some hosts' TTLs mislead.
    """
    dice = random.Random(1)
    addresses = [f"198.18.{n // 256}.{n % 256}" for n in dice.sample(range(65536), 5000)]
    hops = [dice.randint(1, 6) if n < 1000 else dice.randint(4, 22) for n in range(5000)]
    ttls = [dice.choice([64, 128, 128, 60]) - hop for hop in hops]
    pairs = [(n, 1000 + n) for n in range(400)] + [
        (dice.randrange(400, 1000), n) for n in range(1400, 5000)
    ]
    pairs += [(dice.randrange(400, 1000), dice.randrange(1400, 1800)) for _ in range(600)]
    pairs += [(dice.randrange(400, 1000), dice.randrange(400, 1000)) for _ in range(5)]  # spoofed
    wanted = []
    for pair in pairs:
        sender, receiver = dice.sample(pair, 2)
        for _ in range(min(200, int(dice.paretovariate(1.2)))):
            time = dice.uniform(0, 6)
            wanted += [(time, sender, receiver, 1460)] * 4 + [(time + 0.02, receiver, sender, 0)]
    free_at, packets = [0, 0], []
    for time, src, dst, length in sorted(wanted):
        start = max(time, free_at[src < 1000])
        free_at[src < 1000] = start + (length + 40) * 8 / 155e6
        packets.append(
            (start, frame(addresses[src], addresses[dst], (1, 2), 1, 1, "A", length, ttl=ttls[src]))
        )
    path = tmp_path_factory.mktemp("link") / "link.pcap"
    path.write_bytes(pcap(sorted(packets), snap=54))
    return path, {address: "local" if n < 1000 else "remote" for n, address in enumerate(addresses)}


def shares_right(link, *options):
    hosts = records(flowrtt("orient", link[0], "--format", "jsonl", *options).stdout, "host")
    right = [host for host in hosts if host["side"] == link[1][host["address"]]]
    return len(right) / len(hosts), sum(h["bytes_sent"] for h in right) / sum(
        h["bytes_sent"] for h in hosts
    )


def test_orientation_is_best_combined(link):
    combined, bootstrap, overlap = (
        shares_right(link, "--algorithm", a) for a in ("combined", "bootstrap", "overlap")
    )
    print("hosts and bytes labelled rightly:", combined, bootstrap, overlap)
    assert combined[0] >= 0.9 and combined[1] >= 0.98
    assert 0.5 < bootstrap[0] < combined[0] and 0.5 < overlap[0] < combined[0]


def test_local_prefixes_override_it(in_process):
    capture = pcap(Connection().bulk(1).packets)
    table = in_process("orient", "-", "--local", "198.51.100.0/24", input=capture).stdout
    assert [line.split()[::3] for line in table.splitlines()[1:]] == [
        ["remote", "192.0.2.1"],
        ["local", "198.51.100.1"],
    ]
    assert_refused(in_process("orient", "-", "--local", "home", input=capture), "not a prefix")
    assert len(in_process("orient", "-", input=pcap([])).stdout.splitlines()) == 1
