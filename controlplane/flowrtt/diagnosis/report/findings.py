"""What the report says first, in plain words. The first sentence is the answer."""

from collections.abc import Iterator, Sequence
from statistics import fmean, median

from flowrtt.common.units import counted, milliseconds, percent, scaled
from flowrtt.diagnosis.report.survey import ACKS_ONLY, BOTH_WAYS, ListedFlow, Survey
from flowrtt.diagnosis.report.tally import Fault, Tally
from flowrtt.rows.names import NO_FAULT

_PLACES = {
    "local": "on the local side",
    "remote": "on the remote side",
    "near": "between the senders and the capture point",
    "far": "between the capture point and the receivers",
}
# Of the bytes: a fault that touches less is no answer, and nor is a clean bill for less.
_NOTABLE, _MOST = 0.05, 0.5
_BLIND = 0.2  # without a known queue, to be worth saying
_NAMED_GROUPS = 5


def _flows(count: int) -> str:
    return counted(count, "flow")


def _of_bytes(share: float) -> str:
    text = "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
    return f"{text} of the bytes"


def _share_of(survey: Survey, flows: Sequence[ListedFlow]) -> float:
    return sum(f.summary.data_bytes for f in flows if f.counts_in_totals) / max(
        1, survey.tally.size
    )


def _fault(survey: Survey, name: str, fault: Fault) -> str:
    side, kind = name.split("-")
    affected = (
        f"It affects {_flows(fault.flows)}, with {_of_bytes(fault.size / survey.tally.size)}."
    )
    if kind == "loss":
        share = percent(100 * fault.amount / fault.packets)
        whose = " in the flows that it affects" * (
            fault.packets < (1 - _NOTABLE) * survey.tally.packets
        )
        return (
            f"Packets are lost {_PLACES[side]}: {fault.amount:,.0f} of "
            f"{fault.packets:,}{whose} ({share}). {affected}"
        )
    own = [f for f in survey.flows if name in (f.summary.side_verdict or f.summary.verdict or "")]
    wait = (
        "at least " * any(flow.may_hide_a_queue for flow in own)
        + f"{fault.amount / fault.packets:.0f} ms"
    )
    return f"Packets wait in a queue {_PLACES[side]}, for {wait} on average. {affected}"


def _blame(names: list[str]) -> str | None:
    kinds = {
        side: " and ".join(kind for kind in ("loss", "queueing") if f"{side}-{kind}" in names)
        for side in ("local", "remote")
    }
    if all(kinds.values()):
        return (
            f"Both sides have trouble: the local side has {kinds['local']}, "
            f"and the remote side has {kinds['remote']}."
        )
    return next(
        (
            f"The trouble is on the {side} side, which has {kind}."
            for side, kind in kinds.items()
            if kind
        ),
        None,
    )


def _sides(tally: Tally) -> tuple[str, str]:
    return ("local", "remote") if tally.share("sided") >= _MOST else ("near", "far")


def _clean_bill(tally: Tally) -> str:
    """For a capture without notable faults, which is not to say that it could have shown any."""
    if tally.share("proxied") >= _MOST:
        return (
            "This capture cannot show the path, since something nearby answers for the far hosts."
        )
    if tally.share("loss") < _MOST:
        return (
            "This capture cannot say whether either side has trouble: loss and queueing show only "
            f"in TCP, which is {_of_bytes(tally.share('loss'))}."
        )
    known = [side for side in _sides(tally) if tally.share(side) >= _MOST]
    scope, loss = (
        " in most of the traffic" * bool(tally.faults),
        "notable " * bool(tally.lost) + "loss",
    )
    if len(known) == 2:
        share = min(map(tally.share, known))
        return (
            f"No {loss} or queueing was found on either side{scope}. "
            f"That rests on {_of_bytes(share)}."
        )
    unknown = "".join(f" {_PLACES[side]}" for side in _sides(tally) if known and side not in known)
    return (
        f"No {loss} was found on either side{scope}, but queueing{unknown} is unknown. "
        f"That rests on {_of_bytes(tally.share('loss'))}."
    )


def _losses(tally: Tally) -> Iterator[str]:
    """The figure of the totals' table, unless the faults have already given all of it."""
    faults = [fault for name, fault in tally.faults.items() if name.endswith("loss")]
    if tally.lost and [(f.amount, f.packets) for f in faults] != [(tally.lost, tally.packets)]:
        share = percent(100 * tally.lost / tally.packets)
        too_few = ", too few in any one flow to count as a fault" * (not faults)
        yield (
            f"In all, {tally.lost:,} of TCP's {tally.packets:,} data packets were lost "
            f"({share}){too_few}."
        )


def _round_trips(survey: Survey) -> Iterator[str]:
    """These are the figures of the totals' table."""
    tally, totals = survey.tally, survey.totals
    carried = f"{_flows(tally.flows)} carried {scaled(tally.size)}B."
    if not (totals and totals.rtt_p50_ms):
        which = "Only the table of flows has" if tally.rtt_bins else "None gave enough evidence for"
        yield f"{carried} {which} a round-trip time."
        return
    middle, high = map(milliseconds, (totals.rtt_p50_ms, totals.rtt_p95_ms))
    spread = f", and at most {high} ms for 95% of them" * (middle != high)
    yield f"{carried} Going by bytes, a round trip typically takes {middle} ms{spread}."
    if totals.legs_share >= _NOTABLE:
        local, remote = map(milliseconds, (totals.local_p50_ms, totals.remote_p50_ms))
        yield (
            f"The local side typically takes {local} ms and the remote side {remote} ms. "
            f"That rests on {_of_bytes(totals.legs_share)}."
        )
    if (unknown := 1 - tally.share("timed")) >= _NOTABLE:
        yield f"The flows with {_of_bytes(unknown)} gave too little evidence for a median RTT."


def _how_estimated(flows: Sequence[ListedFlow]) -> str:
    methods = " and ".join(sorted({repr(flow.summary.method) for flow in flows}))
    confidences = [flow.confidence for flow in flows if flow.confidence]
    sure = f", with a mean confidence of {fmean(confidences):.2f}" if confidences else ""
    return f"estimated by {methods}{sure}"


def _estimates(survey: Survey) -> Iterator[str]:
    if (share := _share_of(survey, [f for f in survey.flows if f.seen != BOTH_WAYS])) >= _NOTABLE:
        yield f"Only one direction was seen of the connections with {_of_bytes(share)}."
    estimated = [flow for flow in survey.flows if flow.is_estimated and flow.summary.data_packets]
    if (share := _share_of(survey, estimated)) >= _NOTABLE:
        yield f"For {_of_bytes(share)}, the RTT was not measured, but {_how_estimated(estimated)}."


def _acks_alone(survey: Survey) -> Iterator[str]:
    flows = [flow for flow in survey.flows if flow.seen == ACKS_ONLY and flow.counts_in_totals]
    if timed := [flow for flow in flows if flow.summary.median_rtt_ms]:
        middle = milliseconds(median(flow.summary.median_rtt_ms or 0 for flow in timed))
        yield (
            f"Of {counted(len(flows), 'connection')}, only the ACKs were seen. The median of their "
            f"RTTs is {middle} ms, {_how_estimated(timed)}."
        )
    elif flows:
        yield (
            f"Of {counted(len(flows), 'connection')}, only the ACKs were seen, and they "
            "gave no RTT."
        )


def _proxy(tally: Tally) -> Iterator[str]:
    if (share := tally.share("proxied")) >= _NOTABLE:
        handshake_ms = tally.longest_proxied_handshake_ms
        handshakes = f", though handshakes took up to {handshake_ms:.0f} ms" * (handshake_ms >= 5)
        yield (
            f"A proxy, or a virtual machine's NAT, seems to acknowledge {_of_bytes(share)} "
            f"nearby{handshakes}. Their figures end there; capture beyond it to see the path."
        )


def _caveats(survey: Survey, has_faults: bool) -> Iterator[str]:
    tally = survey.tally
    blind = {side: tally.share("loss") - tally.share(side) for side in _sides(tally)}
    if places := [_PLACES[side] for side, share in blind.items() if share >= _BLIND]:
        yield (
            f"Queueing {places[0] if len(places) == 1 else 'on one side or both'} is unknown for "
            f"{_of_bytes(max(blind.values()))}, for want of ACKs, timestamps or enough samples."
        )
    if _MOST <= tally.share("loss") <= 1 - _NOTABLE or (has_faults and tally.share("loss") < _MOST):
        others = _of_bytes(1 - tally.share("loss"))
        yield f"Loss and queueing are unknown for the {others} that are not TCP."
    for limit, cause in (
        ("receiver-window", "its receiver's window"),
        ("application", "its application"),
    ):
        if (share := tally.limits[limit] / tally.size) >= _MOST and not has_faults:
            yield f"For {_of_bytes(share)}, the sender is held back by {cause} and not the network."
    late = [
        flow
        for flow in survey.flows
        if flow.diagnosis and flow.may_hide_a_queue and flow.seen == BOTH_WAYS
    ]
    if (share := _share_of(survey, late)) >= _BLIND:
        yield (
            f"The flows with {_of_bytes(share)} were never seen on an empty path for certain, so a "
            "queue that stood from their start would not show."
        )
    harmless = "not_tcp", "duplicate", "left_out"
    if missed := sum(n for why, n in survey.stats.skipped.items() if why not in harmless):
        yield f"{missed:,} packets could not be analysed; the end of this page says why."


def _assumptions(survey: Survey) -> Iterator[str]:
    if survey.assumed:
        yield f"This takes {' and '.join(survey.assumed)} as local; --local PREFIX changes that."
    if (unknown := 1 - survey.tally.share("sided")) >= _NOTABLE:
        yield (
            f"Which end is local is unknown for {_of_bytes(unknown)}. "
            "Name your own addresses with --local PREFIX to see whose side it is."
        )


def _groups(survey: Survey) -> Iterator[str]:
    troubled = [group for group in survey.groups if group.side_verdict not in (None, NO_FAULT)]
    named = ", ".join(f"{group.group} ({group.side_verdict})" for group in troubled[:_NAMED_GROUPS])
    if troubled:
        more = f", and {len(troubled) - _NAMED_GROUPS:,} more" * (len(troubled) > _NAMED_GROUPS)
        yield f"Groups with trouble: {named}{more}."
    if survey.excluded_count:
        yield f"These findings leave out {_flows(survey.excluded_count)} of excluded groups."


def findings(survey: Survey) -> Iterator[str]:
    tally = survey.tally
    if not tally.size:
        if acks := list(_acks_alone(survey)):
            yield "This capture has ACKs but no data, so it cannot show loss or queueing."
            yield from acks
        else:
            but = ", but for excluded groups" * bool(survey.excluded_count)
            yield f"This capture has no flow that carries data{but}."
        return
    faults = sorted(tally.faults.items(), key=lambda pair: (-pair[1].size, pair[0]))
    notable = [name for name, fault in faults if fault.size >= _NOTABLE * tally.size]
    if answer := _blame(notable) if notable else _clean_bill(tally):
        yield answer
    yield from _proxy(tally)
    yield from (_fault(survey, name, fault) for name, fault in faults)
    yield from _losses(tally)
    yield from _groups(survey)
    yield from _round_trips(survey)
    yield from _estimates(survey)
    yield from _acks_alone(survey)
    yield from _caveats(survey, bool(notable))
    yield from _assumptions(survey)
