"""How the loop's state is laid out, and what of it a policy can work out from its own commands."""

from math import exp

import numpy as np

from ..limits import Array
from ..loop import Loop
from ..task import Task


class Actuation:
    """z is x, then each lagging input if the loop has a lag, then the pending commands, oldest first."""

    def __init__(self, task: Task) -> None:
        assert isinstance(task.loop, Loop)
        self.task = task
        self.loop = task.loop
        self.dt = task.horizon[1]
        self.commanded = np.array([list(task.inputs).index(name) for name in self.loop.commands])
        self.n = len(task.states)
        self.m = len(self.commanded)
        self.pending = self.loop.pending(self.dt)
        self.copies = bool(self.loop.lag) + self.pending  # of the commands, in z
        self.d = self.n + self.copies * self.m
        self.u_scale = np.asarray(task.scales[1], float)[self.commanded]
        self.z_scale = np.r_[task.scales[0], np.tile(self.u_scale, self.copies)]
        self.error = np.r_[np.broadcast_to(self.loop.error, self.n), np.zeros(self.d - self.n)]
        self.disturbance = np.broadcast_to(self.loop.disturbance, self.n).astype(float)
        # A delay that is no whole number of steps leaves the oldest command in force for only a part of one.
        first = self.loop.delay - (self.pending - 1) * self.dt if self.pending else self.dt
        self.spans = [first] if first > self.dt * (1 - 1e-9) else [first, self.dt - first]

    def begin(self, x: Array) -> Array:
        """z before the first command."""
        xp = x.__array_namespace__()
        return xp.concat([x, *[xp.asarray(self.task.idle(x), dtype=x.dtype)[self.commanded]] * self.copies])

    def queue(self, z: Array, command: Array) -> Array:
        """The pending commands and this one. Row k is in force for `spans[k]`."""
        waiting = z[self.d - self.pending * self.m :]
        return z.__array_namespace__().concat([waiting, command]).reshape(-1, self.m)

    def remember(self, z: Array, command: Array) -> Array:
        """What follows x in z, one step later."""
        queue = self.queue(z, command)
        lagging = z[self.n : self.n + self.m * bool(self.loop.lag)]
        if self.loop.lag:
            for k, span in enumerate(self.spans):
                lagging = queue[k] + (lagging - queue[k]) * exp(-span / self.loop.lag)
        return z.__array_namespace__().concat([lagging, queue[1:].reshape(-1)])

    def command_limits(self, margins: bool = False) -> tuple[np.ndarray, set[int]]:
        """The lowest and highest commands, and which input limits say so: those whose value is a bare command."""
        x = np.asarray(self.task.guess()[0][0], float)
        u = np.asarray(self.task.scales[1], float)
        probes = u * np.random.default_rng(0).uniform(0.1, 1, (2, len(u)))
        bounds = np.outer([-np.inf, np.inf], np.ones(self.m))
        rows = set()
        for row, limits in enumerate(zip(*(self.task.input_limits(x, probe) for probe in probes), strict=True)):
            for k in np.flatnonzero(np.equal(probes[:, self.commanded].T, [it.value for it in limits]).all(axis=1)):
                limit = limits[0]
                margin = limits[0].margin * margins
                bounds[:, k] = max(bounds[0, k], limit.low + margin), min(bounds[1, k], limit.high - margin)
                rows.add(row)
        return bounds, rows
