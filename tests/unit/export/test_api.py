"""The API and its clients, against a controller on real traffic."""

import time
from dataclasses import fields
from itertools import islice

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import flowrtt
from flowrtt.export.api.schema import SERVICE, message_class
from flowrtt_lab.monitor import Monitor
from flowrtt_lab.synthetic import Flows, frames
from flowrtt_lab.topology import NEAR
from support.commands import eventually


@pytest.fixture
def client(running):
    with flowrtt.Client(running.api) as client:
        yield client


def ports(flows):
    return [flow.dst_port for flow in flows]


@pytest.mark.parametrize(
    "name",
    [
        "Flow",
        "Summary",
        "Stats",
        "Histogram",
        "Update",
        "Periodogram",
        "PolicyStatus",
        "Diagnosis",
        "SubnetDiagnosis",
    ],
)
def test_each_record_and_its_message_have_the_same_fields(name):
    message = SERVICE.file.message_types_by_name[name]
    assert {f.name for f in fields(getattr(flowrtt, name))} - {"repairs"} == set(
        message.fields_by_name
    )


def test_list_filter_and_sort(client):
    assert len(client.flows()) == 3
    elephants = client.flows(flow_class="elephant", sort="-rtt_ms")
    assert ports(elephants) == [5002, 5001]
    assert [flow.rtt_ms for flow in elephants] == pytest.approx([120, 60], rel=0.25)
    assert (elephants[0].near_ms, elephants[0].interface) == (None, NEAR)
    assert ports(client.flows(sort="far_ms"))[1:] == [5001, 5002]  # unknown comes last
    assert ports(client.flows(sort="-far_ms"))[::2] == [5001, 5002]
    assert client.flows(sort="-src", limit=1)[0].src_port == 5001
    assert len(client.flows(port=5001, prefix="198.51.100.0/24")) == 2
    assert client.flows(prefix="198.51.100.3") == client.flows(prefix="::/0") == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"prefix": "nonsense"}, "not a prefix"),
        ({"sort": "speed"}, "cannot sort by 'speed'"),
        ({"flow_class": "cat"}, "mouse or elephant"),
        ({"port": -1}, "out of range"),
    ],
)
def test_bad_requests(client, arguments, message):
    with pytest.raises(flowrtt.FlowrttError, match=message):
        client.flows(**arguments)


def test_pages_come_from_one_interval(client):
    first = client._ask("ListFlows", page_size=2)
    eventually(lambda: client.flows()[0].time > first.flows[0].time)
    second = client._ask("ListFlows", page_size=2, page_token=first.next_page_token)
    assert (first.total, len(second.flows), second.next_page_token) == (3, 1, "")
    assert second.flows[0].time == first.flows[0].time
    for token, message in (("999999:1", "expired"), ("x", "not ours")):
        with pytest.raises(flowrtt.FlowrttError, match=message):
            client._ask("ListFlows", page_token=token)


def test_get_one(client):
    (flow,) = client.flows(port=5002)
    assert client.flow(flow.src, flow.src_port, flow.dst, 5002).name == flow.name
    with pytest.raises(flowrtt.FlowrttError, match="sent nothing"):
        client.flow(flow.src, 1, flow.dst, 2)


def test_watch(client):
    updates = list(islice(client.watch(port=5002), 3))
    assert [(ports(u.flows), u.lost_intervals) for u in updates] == [([5002], 0)] * 3
    assert updates[0].time < updates[1].time < updates[2].time


def test_histograms_and_counters(client):
    series = {(h.interface, h.leg, h.subnet): h.histogram for h in client.histograms()}
    receivers = "198.51.100.0/24"
    legs = ("whole", receivers), ("far", receivers), ("near", "192.0.2.0/24")
    assert set(series) == {(NEAR, *leg) for leg in legs}
    far = series[NEAR, "far", receivers]
    assert far.sum_ms / sum(far.counts) == pytest.approx(44, rel=0.25)
    stats = client.stats()
    assert stats.packets == stats.tcp_packets + sum(stats.skipped.values()) > 1000


def test_periodogram(client):
    two_way, one_way = client.flows(flow_class="elephant", sort="dst_port")
    found = client.periodogram(one_way)
    assert len(found.power) == len(found.frequencies_hz) == 512
    strongest = found.frequencies_hz[found.power.index(max(found.power))]
    harmonic = strongest * one_way.rtt_ms / 1000
    assert harmonic == pytest.approx(max(1, round(harmonic)), rel=0.1)
    with pytest.raises(flowrtt.FlowrttError, match="--method lomb"):
        client.periodogram(two_way)


def test_health_and_reflection(running):
    with grpc.insecure_channel(running.api) as channel:
        request = health_pb2.HealthCheckRequest(service="flowrtt.v1.Flowrtt")
        status = health_pb2_grpc.HealthStub(channel).Check(request).status
        assert status == health_pb2.HealthCheckResponse.SERVING
        described = ProtoReflectionDescriptorDatabase(channel)
        assert "flowrtt.v1.Flowrtt" in described.get_services()
        assert described.FindFileContainingSymbol("flowrtt.v1.Flow").package == "flowrtt.v1"


def test_a_slow_client_loses_updates_is_told_and_stalls_nobody(veth, tmp_path):
    api = f"unix:{tmp_path}/api"
    method = SERVICE.methods_by_name["WatchFlows"]
    small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
    with (
        Monitor(veth.router, "-i", NEAR, "--api", api, "--interval", "0.05") as monitor,
        grpc.insecure_channel(api, small_window) as channel,
    ):
        watch = channel.unary_stream(
            f"/{SERVICE.full_name}/WatchFlows", bytes, message_class(method.output_type).FromString
        )
        stream = watch(b"", timeout=60)
        next(stream)
        packets = list(frames(Flows(500, window=2).between(0, 700_000)))
        for _ in range(40):
            veth.senders.inject("eth0", packets)
            time.sleep(0.05)
        assert len({flow["time"] for flow in monitor.of_type("flow")}) > 20
        assert any(update.lost_intervals for update in islice(stream, 100))
