"""The link between two hosts, over a wire and clocks that the test controls."""

import random
from collections import deque

import pytest
from funnelflow.runtime.protocol import Piece
from funnelflow.runtime.transport.channel import Channel

STEP_NS = 1_000_000


class Link:
    """From `near` to `far` at a rate in bytes a second, with no limit to the queue. The far clock is ahead."""

    def __init__(self, rate, loss=0.0, ahead_ns=0, delay_ns=STEP_NS):
        self.now, self.arrived, self._free_at = 0, [], 0
        self._rate, self._loss, self._delay_ns, self._rng = rate, loss, delay_ns, random.Random(0)
        self._wires = deque(), deque()
        self.near = Channel(lambda content: self._carry(0, content), lambda: self.now)
        self.far = Channel(lambda content: self._carry(1, content), lambda: self.now + ahead_ns)

    def _carry(self, side, content):
        leaves = self.now
        if side == 0:
            size = len(content.data) if isinstance(content, Piece) else 0
            leaves = self._free_at = max(self._free_at, self.now) + size / self._rate * 1e9
        if self._rng.random() >= self._loss:
            self._wires[side].append((leaves + self._delay_ns, content))
        return True

    def run(self, seconds):
        for _ in range(round(seconds * 1e9 / STEP_NS)):
            self.now += STEP_NS
            for wire, end in zip(self._wires, (self.far, self.near), strict=True):
                while wire and wire[0][0] <= self.now:
                    if letter := end.receive(wire.popleft()[1]):
                        self.arrived.append(letter)
                end.send_receipt()
                if self.now % (100 * STEP_NS) == 0:
                    end.beat()


def test_letters_arrive_in_order_over_a_lossy_wire_and_the_clock_offset_is_found():
    link, letters = Link(1e7, loss=0.1, ahead_ns=7_500_000_000), [bytes([k]) * 3000 * k for k in range(1, 21)]
    for letter in letters:
        link.near.send(0, letter)
    link.run(60)
    assert link.arrived == letters
    assert link.near.is_flushed
    assert link.near.offset_ns / 1e9 == pytest.approx(7.5) == -link.far.offset_ns / 1e9


@pytest.mark.parametrize(("rate", "delay_ns"), [(1e6, STEP_NS), (12e6, STEP_NS), (12e6, 20 * STEP_NS)])
def test_a_large_letter_fills_the_link_and_does_not_hold_up_a_small_one(rate, delay_ns):
    link, large = Link(rate, delay_ns=delay_ns), bytes(round(3 * rate))
    link.near.send(0, large)
    link.run(2)
    link.near.send(1, b"stop")
    link.run(0.12)
    assert link.arrived == [b"stop"]
    assert link.near.delay_ns > 2e9
    link.run(1.7)
    assert link.arrived == [b"stop", large]


def test_a_letter_that_replaces_others_spares_the_one_that_is_leaving():
    link = Link(1e6)
    for k in range(10):
        link.near.send(0, bytes([k]) * 100_000, replaces=True)
    link.run(1)
    assert [letter[0] for letter in link.arrived] == [0, 9]
    assert link.near.dropped == 8
