"""What the report says first, in plain words. The first sentence is the answer."""

from collections.abc import Iterator

from flowrtt.common.units import milliseconds, scaled
from flowrtt.diagnosis.report.survey import Survey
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
    return f"{count:,} flow{'s' * (count != 1)}"


def _of_bytes(share: float) -> str:
    percent = "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"
    return f"{percent} of the bytes"


def _fault(tally: Tally, name: str, fault: Fault) -> str:
    side, kind = name.split("-")
    affected = f"It affects {_flows(fault.flows)}, with {_of_bytes(fault.size / tally.size)}."
    if kind == "loss":
        amount = f"{fault.amount:,.0f} of {fault.packets:,} ({fault.amount / fault.packets:.2%})"
        return f"Packets are lost {_PLACES[side]}: {amount}. {affected}"
    wait_ms = fault.amount / fault.packets
    return f"Packets wait in a queue {_PLACES[side]}, for {wait_ms:.0f} ms on average. {affected}"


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
    scope = " in most of the traffic" * bool(tally.faults)
    if len(known) == 2:
        share = min(map(tally.share, known))
        return (
            f"No loss or queueing was found on either side{scope}. "
            f"That rests on {_of_bytes(share)}."
        )
    unknown = "".join(f" {_PLACES[side]}" for side in _sides(tally) if known and side not in known)
    return (
        f"No loss was found on either side{scope}, but queueing{unknown} is unknown. "
        f"That rests on {_of_bytes(tally.share('loss'))}."
    )


def _round_trips(survey: Survey) -> Iterator[str]:
    tally = survey.tally
    carried = f"{_flows(tally.flows)} carried {scaled(tally.size)}B."
    if not (steps := tally.rtt_steps()):
        yield f"{carried} None gave enough evidence for a round-trip time."
        return
    low, middle, high = (
        milliseconds(next(ms for ms, below in steps if below >= share))
        for share in (0.05, 0.5, 0.95)
    )
    spread = f", and {low} to {high} ms for nine tenths of them" * (low != high)
    yield (
        f"{carried} Going by bytes, a round trip typically takes {middle} ms{spread}. "
        f"That rests on {_of_bytes(tally.share('timed'))}."
    )
    if (totals := survey.totals) and totals.legs_share >= _NOTABLE:
        local, remote = map(milliseconds, (totals.local_p50_ms, totals.remote_p50_ms))
        yield (
            f"The local side typically takes {local} ms and the remote side {remote} ms. "
            f"That rests on {_of_bytes(totals.legs_share)}."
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
    if left_out := survey.flow_count - survey.tally.flows:
        yield f"These findings leave out {_flows(left_out)} of excluded groups."


def findings(survey: Survey) -> Iterator[str]:
    tally = survey.tally
    if not tally.size:
        yield (
            "This capture has no flow that carries data"
            + ", but for excluded groups" * bool(survey.flow_count)
            + "."
        )
        return
    faults = sorted(tally.faults.items(), key=lambda pair: (-pair[1].size, pair[0]))
    notable = [name for name, fault in faults if fault.size >= _NOTABLE * tally.size]
    if answer := _blame(notable) if notable else _clean_bill(tally):
        yield answer
    yield from _proxy(tally)
    yield from (_fault(tally, name, fault) for name, fault in faults)
    yield from _groups(survey)
    yield from _round_trips(survey)
    yield from _caveats(survey, bool(notable))
    yield from _assumptions(survey)
