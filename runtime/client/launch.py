"""Puts a run together. This is the one module that knows both the coordinator and the worker."""

import resource
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ..coordinator.options import Options
from ..coordinator.processes import Processes
from ..graph import Graph
from ..problems import BadInput
from ..transport.endpoint import Endpoint
from ..worker import main
from ..worker.worker import Worker

if TYPE_CHECKING:
    from ..coordinator.launcher import Launcher, Outcome

LEAST_FILES = 24  # and some for each worker. ZeroMQ aborts the process when it runs out.


async def launch(
    make_graph: Callable[[], Graph],
    options: Options,
    homes: Sequence[Sequence[str]] = (),
    attend: "Callable[[Launcher], None] | None" = None,
) -> "Outcome":
    """A worker for each list of `use`s in `homes` starts before the check. `attend` gets the launcher."""
    workers = len(homes)
    if (most := resource.getrlimit(resource.RLIMIT_NOFILE)[0]) < LEAST_FILES + 3 * workers:
        fix = f"Raise it with `ulimit -n {2 * LEAST_FILES + 4 * workers}`, or let actors share a `process`."
        raise BadInput(None, f"this run needs more than the {most} open files that a process may have. {fix}")
    processes = Processes(main.__name__)
    try:
        processes.fork_spares(homes, main.main)
        from ..coordinator.launcher import Launcher  # while the workers start

        launcher = Launcher(make_graph(), options, processes)
    except BaseException:
        await processes.close(grace=0)
        raise
    if attend:
        attend(launcher)
    if not options.single_process:
        return await launcher.run()
    worker = Worker(Endpoint(processes.folder, processes.use_own(), launcher.break_down))
    worker.endpoint.share_process(launcher.endpoint)
    try:
        return await launcher.run(worker.abort)
    finally:
        worker.endpoint.close()
