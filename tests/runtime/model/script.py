"""A script outside the model's graph, which sends to the relay, asks it and listens to it."""

import os
from collections import defaultdict
from math import inf

from funnelflow.runtime import protocol as p
from funnelflow.runtime.messages import codec
from funnelflow.runtime.transport.packing import packer, unpack


class Script:
    """It listens to relay/echo from the start, which repeats what is sent to relay/tell."""

    def __init__(self, machine):
        self._machine = machine
        self._got = defaultdict(list)  # by address
        self._sent = 0
        self._asked = 0
        self._topics = {}  # by the listener's address
        self.listen("relay/echo")

    def send(self, count):
        for _ in range(count):
            self._sent += 1
            self._request("sender", p.Send("relay/tell", codec.encode(self._sent), ""))

    def ask(self):
        self._asked += 1
        self._request(f"asker{self._asked}", p.Ask("relay/double", codec.encode(self._asked), "", inf))

    def listen(self, topic="relay/out"):
        address = f"listener{len(self._topics)}"
        self._topics[address] = topic
        (self._machine.folder / address).touch()
        self._request(f"{address}-line", p.Listen(topic, address, os.getpid(), False))

    def leave(self):
        """The last listener that was added goes away."""
        if len(self._topics) > 1:
            (self._machine.folder / list(self._topics)[-1]).unlink(missing_ok=True)

    @property
    def is_listening(self):
        return bool(self._got["listener0-line"])

    def collect(self):
        """Call this after every few moves, since the launcher forgets a client that is idle."""
        for address, packets in self._got.items():
            queue = self._machine.queues.get((p.LAUNCHER, address))
            while queue:
                packets.append(unpack(queue.popleft()))

    def has_all_answers(self, restarts):
        """A restart loses the request in hand."""
        unanswered = [k for k in range(1, self._asked + 1) if not self._got[f"asker{k}"]]
        return len(self._got["sender"]) == self._sent and len(unanswered) <= restarts

    def check(self, relay):
        """The run has ended well. `relay` is that actor's status."""
        self.collect()
        for k in range(1, self._asked + 1):
            answers = [reply for reply in self._got[f"asker{k}"] if isinstance(reply, p.Done)]
            assert [codec.decode(it.answer["payload"]) for it in answers] in ([], [2 * k])
        accepted = sum(isinstance(reply, p.Done) for reply in self._got["sender"])
        echoes = [codec.decode(echoed.payload) for echoed in self._got["listener0"][:-1]]
        assert echoes == sorted(set(echoes)), "what was sent from outside has come twice, or out of order"
        assert 0 <= accepted - len(echoes) <= relay["restarts"], "what was sent from outside is lost"
        for address, topic in self._topics.items():
            if (self._machine.folder / address).exists() and len(self._got[address]) > 1:
                *heard, ending = self._got[address]
                last = relay["outputs"][topic.partition("/")[2]]["sent"]
                assert isinstance(ending, p.Done)
                assert [it.sequence for it in heard] == list(range(heard[0].sequence, last + 1))

    def _request(self, address, command):
        for inbox in (address, getattr(command, "watcher", address)):
            self._got.setdefault(inbox, [])
        self._machine.queues[address, p.LAUNCHER].append(packer()(p.Request(address, command)))
