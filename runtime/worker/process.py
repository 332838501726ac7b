"""What the actors of one process share."""

from dataclasses import dataclass, field

from ..clock.clocks import Clock
from ..protocol import Routes
from ..transport.mappings import SlabReader


@dataclass
class Process:
    clock: Clock
    gauges: memoryview
    routes: Routes = field(default_factory=dict)
    slabs: SlabReader = field(default_factory=SlabReader)

    def reroute(self, routes: Routes) -> None:
        old = {self.routes[actor] for actor in routes if actor in self.routes}
        self.routes.update(routes)
        if old := old - set(routes.values()):
            for address in old - set(self.routes.values()):
                self.clock.endpoint.forget(address)
