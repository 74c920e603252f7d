"""What hosts do is not the network's fault, and the diagnosis names what limits a sender."""

import pytest

from support.tcp import CLIENT, MSS, Connection, from_client, sent_by


@pytest.fixture
def diagnosed(read):
    return lambda packets: from_client(read(packets, loss=True).diagnoses)[0]


def exchanges(waits, reply_bytes):
    connection = Connection(clock=0).handshake()
    for n, wait in enumerate(waits):
        time, seq, ack = 1 + n, 1 + 50 * n, 1 + reply_bytes * n
        connection.client(time, seq, ack, length=50, echo=time - 0.5)
        connection.server(time + 0.03 + wait, seq + 50, ack, length=reply_bytes, echo=time)
        if reply_bytes:
            connection.client(
                time + 0.04 + wait, seq + 50, ack + reply_bytes, echo=time + 0.03 + wait
            )
    return connection.packets


@pytest.mark.parametrize("reply_bytes", [0, 300], ids=["delayed acks", "think time"])
@pytest.mark.parametrize("wait", [0.025, 0.04, 0.2])
def test_a_host_that_waits_is_no_queue(diagnosed, wait, reply_bytes):
    found = diagnosed(exchanges([0, wait, wait, wait] * 10, reply_bytes))
    assert (found.verdict, found.far_queue_ms, found.limit) == ("none", None, "application")


def test_a_light_flow_can_show_that_there_is_no_queue(diagnosed):
    assert diagnosed(exchanges([0] * 20, 0)).far_queue_ms == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("size", [1, MSS])
def test_probes_of_a_closed_window(diagnosed, size):
    connection = Connection().handshake().bulk(5).server(0.3, 1 + 50 * MSS, window=0)
    for time in (0.6, 1.2, 2.4, 4.8):
        connection.client(time, 1 + 50 * MSS, length=size).server(
            time + 0.03, 1 + 50 * MSS, window=0
        )
    connection.server(6, 1 + 50 * MSS).bulk(5, start=6.01, seq=1 + 50 * MSS)
    found = diagnosed(connection.packets)
    assert (found.lost_far, found.lost_far_max, found.limit) == (0, 0, "receiver-window")
    if size == 1:
        assert diagnosed(sent_by(CLIENT, connection.packets)).verdict == "none"


def test_data_that_is_answered_by_resets(diagnosed):
    connection = Connection().handshake().bulk(5)
    for time in (0.3, 0.6, 0.9, 1.5):
        connection.client(time, 1 + 50 * MSS, length=MSS).server(time + 0.03, 0, flags="R")
    found = diagnosed(connection.packets)
    assert (found.lost_far, found.lost_far_max, found.verdict) == (0, 0, "none")


@pytest.mark.parametrize("answered", [0, 2, 3])
def test_data_that_an_abort_leaves_unanswered_may_have_been_lost(diagnosed, answered):
    connection = Connection().handshake().bulk(5)
    for n in range(3):
        connection.client(0.3, 1 + (50 + n) * MSS, length=MSS)
    connection.server(0.31, 1 + 50 * MSS, flags="RA")
    for _ in range(answered):
        connection.server(0.33, 0, flags="R")
    found = diagnosed(connection.packets)
    assert (found.lost_far, found.lost_far_max, found.verdict) == (0, 3 - answered, "none")


@pytest.mark.parametrize(
    ("scale", "window", "limit"),
    [
        (7, 80, "receiver-window"),
        (7, 800, "network"),
        (None, 10_000, "receiver-window"),
        ("unseen", 80, None),
    ],
)
def test_the_window_limits_a_sender_that_fills_it(diagnosed, scale, window, limit):
    connection = Connection(clock=0)
    if scale != "unseen":
        connection.client(0, 0, 0, "S", scale=scale and 2).server(0.03, 1, 0, "SA", scale=scale)
        connection.client(0.04, 1, echo=0.03)
    for n in range(300):
        time = 0.04 + n // 10 * 0.04 + n % 10 / 1000
        connection.client(time, 1 + n * MSS, length=MSS, echo=time - 0.01)
        connection.server(time + 0.03, 1 + (n + 1) * MSS, echo=time, window=window)
    assert diagnosed(connection.packets).limit == limit
