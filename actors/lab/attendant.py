"""What a run on hardware needs in place of the referee."""

from funnelflow.actors.lab.robot import RobotState
from funnelflow.actors.messages import Ending, Retry
from funnelflow.runtime import Actor, Output, State, on


class Attendant(Actor):
    """Ends the run on the controller's word, and has the tracker begin afresh after the robot has stopped."""

    was_running = State(False)

    retry = Output(Retry)
    stopped = Output(Ending)  # for a referee, in a run where nobody will arm the robot again

    @on
    async def robot(self, state: RobotState) -> None:
        if self.was_running and state.phase != "running":
            await self.retry.send(Retry("the robot was stopped"))
        if state.phase == "stopped":
            await self.stopped.send(Ending(True, f"the robot stopped: {state.reason}"))
        self.was_running = state.phase == "running"

    @on(optional=True)
    async def slipped(self, retry: Retry) -> None:
        """An input has one source, so the finisher's requests reach the tracker through here."""
        await self.retry.send(retry)

    @on(optional=True)
    async def finisher(self, ending: Ending) -> None:
        self.finish(ok=not ending.gave_up, reason=ending.reason, seconds=round(self.now(), 3))

    @on(optional=True)
    async def tracker(self, ending: Ending) -> None:
        await self.finisher(ending)
