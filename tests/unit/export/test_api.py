"""The API and its client, on a two-way flow of 60 ms and a one-way flow of 120 ms."""

from dataclasses import fields, replace
from itertools import islice

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import flowrtt
from flowrtt.export.api.schema import SERVICE, message_class


def ports(flows):
    return [flow.src_port for flow in flows]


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
    one_way, two_way = client.flows(flow_class="elephant", sort="-rtt_ms")
    assert (two_way.src_port, two_way.rtt_ms, two_way.near_ms) == (5001, 60, 20)
    assert (one_way.rtt_ms, one_way.near_ms) == (pytest.approx(120, rel=0.03), None)
    assert ports(client.flows(sort="far_ms")) == [80, 5001, 5002]  # unknown comes last
    assert ports(client.flows(sort="-far_ms")) == [5001, 80, 5002]
    assert ports(client.flows(sort="-src", limit=1)) == [80]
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


def test_pages_come_from_one_interval(served, client):
    first = client._ask("ListFlows", page_size=2)
    served.step()
    assert client.flows()[0].time > first.flows[0].time
    second = client._ask("ListFlows", page_size=2, page_token=first.next_page_token)
    assert (first.total, len(second.flows), second.next_page_token) == (3, 1, "")
    assert second.flows[0].time == first.flows[0].time
    for token, message in (("999999:1", "expired"), ("x", "not ours")):
        with pytest.raises(flowrtt.FlowrttError, match=message):
            client._ask("ListFlows", page_token=token)


def test_get_one(client):
    (flow,) = client.flows(port=5002)
    assert client.flow(flow.src, flow.src_port, flow.dst, 80).name == flow.name
    with pytest.raises(flowrtt.FlowrttError, match="sent nothing"):
        client.flow(flow.src, 1, flow.dst, 2)


def test_watch(served, client):
    served.steps_for_watchers = 3
    updates = list(islice(client.watch(port=5002), 3))
    assert [(ports(u.flows), u.lost_intervals) for u in updates] == [([5002], 0)] * 3
    assert updates[0].time < updates[1].time < updates[2].time


def test_histograms_and_counters(client):
    series = {(h.interface, h.leg, h.subnet): h.histogram for h in client.histograms()}
    receivers = "198.51.100.0/24"
    legs = ("whole", receivers), ("far", receivers), ("near", "192.0.2.0/24")
    assert set(series) == {("", *leg) for leg in legs}
    far = series["", "far", receivers]
    assert far.sum_ms / sum(far.counts) == pytest.approx(40)
    stats = client.stats()
    assert stats.packets == stats.tcp_packets + sum(stats.skipped.values()) > 1000


def test_periodogram(client):
    two_way, one_way = client.flows(flow_class="elephant", sort="src_port")
    found = client.periodogram(one_way)
    assert len(found.power) == len(found.frequencies_hz) == 512
    strongest = found.frequencies_hz[found.power.index(max(found.power))]
    harmonic = strongest * one_way.rtt_ms / 1000
    assert harmonic == pytest.approx(max(1, round(harmonic)), rel=0.03)
    with pytest.raises(flowrtt.FlowrttError, match="--method lomb"):
        client.periodogram(two_way)


def test_health_and_reflection(served):
    with grpc.insecure_channel(served.api) as channel:
        request = health_pb2.HealthCheckRequest(service="flowrtt.v1.Flowrtt")
        status = health_pb2_grpc.HealthStub(channel).Check(request).status
        assert status == health_pb2.HealthCheckResponse.SERVING
        described = ProtoReflectionDescriptorDatabase(channel)
        assert "flowrtt.v1.Flowrtt" in described.get_services()
        assert described.FindFileContainingSymbol("flowrtt.v1.Flow").package == "flowrtt.v1"


def test_a_slow_client_loses_updates_is_told_and_stalls_nobody(served):
    method = SERVICE.methods_by_name["WatchFlows"]
    small_window = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 1024)]
    _, report = served.last_interval()
    busy = replace(report, flow_rows=bytes(report.flow_rows) * 300)  # far more than that window
    served.steps_for_watchers = 1
    with grpc.insecure_channel(served.api, small_window) as channel:
        watch = channel.unary_stream(
            f"/{SERVICE.full_name}/WatchFlows", bytes, message_class(method.output_type).FromString
        )
        stream = watch(b"", timeout=60)
        next(stream)
        for _ in range(100):  # this would never end if posting waited for the client
            served.post(busy)
        served.close()
        updates = list(stream)
    assert sum(update.lost_intervals for update in updates) == 100 - len(updates) > 50


def test_a_controller_that_only_watches_cannot_be_given_a_policy(client):
    with pytest.raises(flowrtt.FlowrttError, match="--aqm"):
        client.set_policy("pi")
