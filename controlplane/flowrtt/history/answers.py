"""Answers a question about the history with records."""

import ipaddress
from collections.abc import Sequence

import numpy as np

from flowrtt.common.spelling import known_name
from flowrtt.common.subnets import address_text, parse_prefix
from flowrtt.errors import FlowrttError
from flowrtt.history.figures import unknown_figures
from flowrtt.history.minute import ALL, GROUP, HOST, Subject
from flowrtt.history.periods import periods_of
from flowrtt.history.question import Question
from flowrtt.history.reader import History, Sums
from flowrtt.records import Link, Period

MOST_PERIODS = 100_000


def host_name(text: str) -> str:
    """An address, written as the history has it."""
    try:
        return address_text(parse_prefix(str(ipaddress.ip_address(text.strip(" []"))))[0])
    except ValueError:
        raise FlowrttError(f"{text!r} is not an address; write it like 192.168.1.20") from None


def _named(history: History, kind: str, name: str) -> Subject:
    known = {subject.name: subject for subject in history.subjects(kind)}
    return known[known_name(kind, name, known)]


def subjects_of(history: History, question: Question) -> list[Subject]:
    if question.host:
        return [_named(history, HOST, host_name(question.host))]
    group = _named(history, GROUP, question.group) if question.group else None
    if question.by == HOST:
        return [host for host in history.subjects(HOST) if not group or host.group == group.name]
    if group:
        return [group]
    return history.subjects(GROUP) if question.by else [Subject(ALL)]


def _with_every_step(sums: Sums, count: int) -> Sums:
    """For one subject, so that quiet times and gaps show too."""
    figures = unknown_figures(count)
    figures[sums.steps] = sums.figures
    return Sums(np.arange(count), np.zeros(count, np.intp), figures)


def periods(
    history: History, question: Question, subjects: Sequence[Subject] | None = None
) -> list[Period]:
    """In the order of their times. A listing by group or host has only those that had traffic."""
    subjects = subjects_of(history, question) if subjects is None else subjects
    steps = history.steps(question.edges())
    watched = np.count_nonzero(steps.watched_s)
    if watched > 1 and (count := len(subjects) * watched) > MOST_PERIODS:
        raise FlowrttError(
            f"that could be {count:,} rows, and the most is {MOST_PERIODS:,}; "
            "choose a longer step, a shorter time, or one group or host"
        )
    sums = history.sums(steps, subjects)
    if not question.by:
        return periods_of(steps, subjects, _with_every_step(sums, len(steps.watched_s)))
    order = np.lexsort((sums.subjects, sums.steps))
    return periods_of(steps, subjects, Sums._make(column[order] for column in sums))


def links(history: History, question: Question) -> list[Link]:
    """Each direction in each step. In a gap, all its figures are unknown."""
    steps = history.steps(question.edges())
    found = history.links(steps)
    directions = sorted({direction for _, direction in found})
    records = []
    for step, end in enumerate(steps.edges[1:].tolist()):
        for direction in directions:
            _, *means = found.get((step, direction), [None] * 5)
            rates = (None if bps is None else round(bps) for bps in means[:2])
            queues = (None if ms is None else round(ms, 3) for ms in means[2:])
            records.append(Link(float(end), direction or None, *rates, *queues))
    return records
