"""How the loop's state is laid out, and what of it a policy can work out from its own commands."""

from math import exp

import numpy as np

from ..limits import Array
from ..loop import Loop
from ..task import Task


class Actuation:
    """The loop's state z is x, then each lagging input if the loop has a lag, then the pending commands, oldest first.

    x has n numbers, a command has m, and z has d.
    """

    def __init__(self, task: Task) -> None:
        assert isinstance(task.loop, Loop)
        self.task = task
        self.loop = task.loop
        _, self.dt = task.horizon
        self.commanded = np.array([list(task.inputs).index(name) for name in self.loop.commands])
        self.pending = self.loop.pending(self.dt)
        self.copies = bool(self.loop.lag) + self.pending  # of the commands, in z
        self.n = len(task.states)
        self.m = len(self.commanded)
        self.d = self.n + self.copies * self.m

        x_scale, u_scale = task.scales
        self.u_scale = np.asarray(u_scale, float)[self.commanded]
        self.z_scale = np.concatenate([x_scale, np.tile(self.u_scale, self.copies)])
        self.error = np.concatenate([np.broadcast_to(self.loop.error, self.n), np.zeros(self.d - self.n)])
        self.disturbance = np.broadcast_to(self.loop.disturbance, self.n).astype(float)

        # A delay that is no whole number of steps leaves the oldest command in force for only a part of one.
        first = self.loop.delay - (self.pending - 1) * self.dt if self.pending else self.dt
        is_whole = first > self.dt * (1 - 1e-9)
        self.spans = [first] if is_whole else [first, self.dt - first]

    def begin(self, x: Array) -> Array:
        """Return z before the first command."""
        xp = x.__array_namespace__()
        idle = xp.asarray(self.task.idle(x), dtype=x.dtype)[self.commanded]
        return xp.concat([x, *[idle] * self.copies])

    def queue(self, z: Array, command: Array) -> Array:
        """Return the pending commands and this one. Row k is in force for `spans[k]`."""
        xp = z.__array_namespace__()
        waiting = z[self.d - self.pending * self.m :]
        return xp.concat([waiting, command]).reshape(-1, self.m)

    def remember(self, z: Array, command: Array) -> Array:
        """Return what follows x in z, one step later."""
        xp = z.__array_namespace__()
        queue = self.queue(z, command)
        still_pending = queue[1:].reshape(-1)
        if not self.loop.lag:
            return still_pending
        lagging = z[self.n : self.n + self.m]
        for k, span in enumerate(self.spans):
            lagging = queue[k] + (lagging - queue[k]) * exp(-span / self.loop.lag)
        return xp.concat([lagging, still_pending])

    def command_limits(self, margins: bool = False) -> tuple[np.ndarray, set[int]]:
        """Return the lowest and highest commands, and the numbers of the input limits that set them.

        Those are the limits whose value is a bare command. They are found by trying two random inputs.
        """
        guessed_states, _ = self.task.guess()
        x = np.asarray(guessed_states[0], float)
        u_scale = np.asarray(self.task.scales[1], float)
        first, second = u_scale * np.random.default_rng(0).uniform(0.1, 1, (2, len(u_scale)))
        pairs = zip(self.task.input_limits(x, first), self.task.input_limits(x, second), strict=True)

        lowest = np.full(self.m, -np.inf)
        highest = np.full(self.m, np.inf)
        rows = set()
        for row, (limit, again) in enumerate(pairs):
            for k, index in enumerate(self.commanded):
                if limit.value == first[index] and again.value == second[index]:
                    margin = limit.margin if margins else 0.0
                    lowest[k] = max(lowest[k], limit.low + margin)
                    highest[k] = min(highest[k], limit.high - margin)
                    rows.add(row)
        return np.array([lowest, highest]), rows
