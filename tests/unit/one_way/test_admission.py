"""Which small flows get an estimator."""

import flowrtt
from support.tcp import CLIENT, Connection, sent_by


def counts_shown(read, connections, **settings):
    counts = {}

    class Counter(flowrtt.Estimator):
        def estimate(self, arrivals):
            counts[self] = len(arrivals.time)

    packets = [packet for c in connections for packet in sent_by(CLIENT, c.packets)]
    read(packets, method=Counter, **settings)
    return sorted(counts.values())


def sending(packets, port=40000, start=0):
    connection = Connection(port).handshake(start=start)
    return connection.bulk(1, start=start + 0.05, window=packets - 1, acks=False)


def test_from_its_sixth_packet_on_and_then_with_all_of_them(read):
    assert counts_shown(read, [sending(5), sending(6, port=1), sending(30, port=2)]) == [6, 30]


def test_only_so_many_small_ones_at_once_but_every_large_one(read):
    small = [sending(7, port, start=port / 5000) for port in range(1, 601)]
    counts = counts_shown(read, [*small, sending(150, start=0.5)])
    assert counts == [7] * 512 + [51]


def test_one_that_has_ended_makes_room(read):
    connections = [sending(7, port, start=port // 300 * 9) for port in range(1, 900)]
    assert len(counts_shown(read, connections, idle_timeout=2)) == 899
