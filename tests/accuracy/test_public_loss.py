"""Loss on the public recordings, against their true drops."""

import json

import flowrtt


def test_the_public_recordings(shared):
    verdicts = {
        "behind-bottleneck": "near-loss+near-queueing",
        "cubic-bufferbloat": "far-loss+far-queueing",
        "lossy-far": "far-loss",
        "lossy-both-v6": "near-loss+far-loss",
        "window-limited": "none",
    }
    error = drops = 0
    for path in (shared / "traces").glob("*.json"):
        capture = flowrtt.read(path.with_suffix(".pcap.gz"), loss=True)
        found = {flow.dst_port: flow for flow in capture.diagnoses}
        for truth in json.loads(path.read_text())["flows"]:
            flow, near, far = found[truth["port"]], truth["dropped_near"], truth["dropped_far"]
            assert flow.lost_far_min <= far <= flow.lost_far_max
            assert flow.verdict == verdicts.get(path.stem, flow.verdict)
            error, drops = (
                error + abs(flow.lost_near - near) + abs(flow.lost_far - far),
                drops + near + far,
            )
    assert error <= 0.03 * drops > 0
