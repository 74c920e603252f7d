"""When loss or queueing on one side is enough to be called a fault."""

# Loss is a fault from this share of the packets, if there are enough to go by.
_LOSS_SHARE, _FEWEST_LOST = 0.0005, 3
# Queueing is a fault from this much, and this share of the least RTT.
_QUEUE_MS, _QUEUE_SHARE = 15, 0.2
NO_FAULT = "none"


def name_faults(
    packets: int, lost: tuple[int, int], queues_ms: tuple[float | None, ...], min_rtt_ms: float
) -> str:
    """The text of a record's `verdict` field. Each pair is the near side, then the far."""
    faults = []
    for side, count, queue_ms in zip(("near", "far"), lost, queues_ms, strict=True):
        if count >= max(_FEWEST_LOST, _LOSS_SHARE * packets):
            faults.append(f"{side}-loss")
        if queue_ms and queue_ms >= max(_QUEUE_MS, _QUEUE_SHARE * min_rtt_ms):
            faults.append(f"{side}-queueing")
    return "+".join(faults) or NO_FAULT
