import pytest
from funnelflow.runtime import Actor, State, deadline, every, on
from funnelflow.runtime.classes.interface import inspect_actor
from funnelflow.runtime.testing import Harness


class Base(Actor):
    calls = State([])
    count = State(0)

    @on
    async def command(self, speed: float) -> None:
        self.calls.append("command")

    @deadline("command", 0.1)
    async def halt(self) -> None:
        self.calls.append("halt")

    @every(0.15)
    async def tick(self) -> None:
        self.calls.append("tick")


async def calls_of(cls):
    async with Harness(cls) as harness:
        await harness.send("command", 1.0)
        await harness.advance(0.2)
    return harness.actor.calls


async def test_an_override_that_extends_a_handler_keeps_its_decorator_and_type():
    class Loud:
        async def command(self, speed):
            await super().command(speed)
            self.calls.append(speed)

    class Child(Loud, Base):
        async def halt(self):
            await super().halt()
            self.calls.append("brake")

    assert await calls_of(Child) == ["command", 1.0, "halt", "brake", "tick"]
    assert inspect_actor(Child).inputs == inspect_actor(Base).inputs
    assert not inspect_actor(Child).warnings


async def test_one_that_replaces_a_handler_keeps_it_too_and_is_named():
    class Child(Base):
        async def halt(self):
            self.calls.append("brake")

        async def command(self, speed):
            pass

    assert await calls_of(Child) == ["brake", "tick"]
    interface = inspect_actor(Child)
    assert "Child.halt replaces a handler, and so is still a deadline" in interface.warnings[0]
    assert interface.inputs["command"].optional, "a graph that took it for dropped still runs"


async def test_none_drops_a_handler_and_a_decorator_replaces_it():
    class Child(Base):
        tick = None

        @deadline("command", 5)
        async def halt(self):
            self.calls.append("late")

    class Grandchild(Child):
        async def tick(self):
            self.calls.append("never")

    assert await calls_of(Grandchild) == ["command"]
    assert not inspect_actor(Grandchild).warnings


@pytest.mark.parametrize("method", ["def tick(self): pass", "async def tick(self, now): pass"])
def test_an_override_that_cannot_be_a_handler_is_dropped_by_name(method):
    exec(method, scope := {})
    interface = inspect_actor(type("Child", (Base,), {"tick": scope["tick"]}))
    assert "tick" not in interface.alarms
    assert "Child.tick is no longer a timer" in interface.warnings[0]


def test_a_new_default_for_a_state_field_is_still_state():
    class Child(Base):
        count = 5

    assert "count" in inspect_actor(Child).state
    assert (Harness(Child).actor.count, Harness(Base).actor.count) == (5, 0)
