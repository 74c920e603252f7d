"""What is said about packets that were skipped fits what they were."""

import pytest

from support.quic import Quic, udp_frame
from support.tcp import CLIENT, SERVER, Connection, ip_frame
from support.tunnels import GRE_IP, vxlan


def datagrams(port):
    return [(n / 99, udp_frame(CLIENT, SERVER, (50000, port), b"\x43" * 90)) for n in range(20)]


def wrapped(tunnel):
    return [(time, tunnel(frame)) for time, frame in Connection().handshake().packets]


@pytest.mark.parametrize(
    ("packets", "options", "said"),
    [
        (datagrams(53), {}, "were DNS"),
        (datagrams(51820), {}, "tunnel's own interface"),
        (Quic(server_port=4433).download(2).packets, {}, "--quic-ports 4433"),
        (wrapped(GRE_IP), {"no_tunnels": True}, "leave out --no-tunnels"),
        (wrapped(vxlan(7)), {"no_tunnels": True}, "leave out --no-tunnels"),
        ([(0, ip_frame(CLIENT, SERVER, 47, b"\x30\x01\x88\x0b" + bytes(40)))], {}, "in tunnels"),
    ],
    ids=["dns", "wireguard", "quic", "gre", "vxlan", "pptp"],
)
def test_only_the_option_that_would_help_is_named(read, caplog, packets, options, said):
    read(packets, **options)
    assert said in caplog.text
    for option in ("--quic-ports", "--no-tunnels"):
        assert (option in caplog.text) == (option in said)


def test_the_suggested_table_is_large_enough(read, caplog):
    connections = (Connection(port).handshake(start=port / 1e5) for port in range(1000, 1300))
    packets = [packet for connection in connections for packet in connection.packets]
    assert read(packets, max_flows=16).stats.flows_evicted
    assert "try --max-flows 512" in caplog.text
    caplog.clear()
    assert not read(packets, max_flows=512).stats.flows_evicted and not caplog.text
