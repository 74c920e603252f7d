"""Short connections with an RTT of 40 ms, each of which has one kind of anchor."""

from support.tcp import MSS, Connection


def opened(port=40000, **options):
    return Connection(port, **options).handshake(near=0.01, far=0.03)


def fetch(connection, time, number=0, think=0.0, reply=500):
    """The client asks, the server replies, and the client acknowledges that."""
    seq, ack = 1 + 100 * number, 1 + reply * number
    connection.client(time, seq, ack, length=100)
    connection.server(time + 0.03 + think, seq + 100, ack, length=reply, echo=time)
    return connection.client(time + 0.04 + think, seq + 100, ack + reply, echo=time + 0.03 + think)


def requests(connection, times, thinks=None, first=0):
    for n, time in enumerate(times):
        fetch(connection, time, first + n, thinks[n] if thinks else 0)
    return connection


def slow_start(connection, start, flights=(10, 20), seq=1):
    """The client sends flights that double, and each comes when the one before is acknowledged."""
    for n, window in enumerate(flights):
        connection.bulk(1, start=start + 0.04 * n, window=window, seq=seq)
        seq += window * MSS
    return connection


def slept(connection, delay):
    """The SYN waited for a radio to wake."""
    time, frame = connection.packets[0]
    connection.packets[0] = time - delay, frame
    return connection
