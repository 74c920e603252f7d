"""Loss and queueing on the public recordings, against their true drops and their senders' RTTs."""

import json
from collections import Counter
from statistics import fmean

import flowrtt
from flowrtt_lab.recording import read_truth

VERDICTS = {
    "behind-bottleneck": "near-loss+near-queueing",
    "cubic-bufferbloat": "far-loss+far-queueing",
    "lossy-far": "far-loss",
    "lossy-both-v6": "near-loss+far-loss",
    "window-limited": "none",
}


def queue_is_a_fault(link, drops, extra_ms, sender):
    """By the rule in docs/diagnosis.md, or None if the recording's truth does not say."""
    if not drops or link.get("loss"):
        # The link's buffer never filled. But a delay that varies cannot be told from a queue.
        return None if link.get("jitter_ms") or len(extra_ms) > 1 else False
    least_ms = min(sample.min_rtt_us for sample in sender) / 1000
    added_ms = fmean(sample.srtt_us for sample in sender) / 1000 - least_ms
    faulty_ms = max(15, least_ms / 5)
    if added_ms < faulty_ms:
        return False
    # The sender's RTT also holds delayed ACKs, so a small excess proves nothing.
    return True if added_ms > 1.5 * faulty_ms else None


def true_faults(description, truth, packets, sender):
    for side in ("near", "far"):
        drops, extra_ms = truth[f"dropped_{side}"], truth.get(f"{side}_extra_ms", ())
        yield f"{side}-loss", drops >= max(3, 0.0005 * packets)
        yield f"{side}-queueing", queue_is_a_fault(description[side], drops, extra_ms, sender)


def test_the_public_recordings(shared):
    error = drops = 0
    verdicts, checked = {}, Counter()
    for path in (shared / "traces").glob("*.json"):
        capture = flowrtt.read(path.with_suffix(".pcap.gz"), loss=True)
        found = {flow.dst_port: flow for flow in capture.diagnoses}
        description, samples = json.loads(path.read_text()), read_truth(path.with_suffix(""))
        for truth in description["flows"]:
            flow, near, far = found[truth["port"]], truth["dropped_near"], truth["dropped_far"]
            assert flow.lost_far_min <= far <= flow.lost_far_max
            sender = [sample for sample in samples if sample.dst_port == truth["port"]]
            for fault, is_there in true_faults(description, truth, flow.data_packets, sender):
                checked[fault, is_there] += 1
                if is_there is not None:
                    assert (fault in flow.verdict) == is_there, (path.stem, flow.dst_port, fault)
            verdicts.setdefault(path.stem, set()).add(flow.verdict)
            error += abs(flow.lost_near - near) + abs(flow.lost_far - far)
            drops += near + far
    assert error <= 0.03 * drops > 0
    assert {name: verdicts[name] for name in VERDICTS} == {n: {v} for n, v in VERDICTS.items()}
    for fault in ("near-loss", "far-loss", "near-queueing", "far-queueing"):
        assert min(checked[fault, True], checked[fault, False]) >= 4, checked
