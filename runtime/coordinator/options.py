"""How a graph is to be run. Apart from the launcher, so that the command line can load it without ZeroMQ."""

from dataclasses import dataclass

from ..config.hosts import Site

PROBATION, TIMEOUT = 1.0, 10.0  # of a swap, in seconds
GATEWAY = "gateway"  # the address at which all the actors of other hosts seem to be
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
FIXED_HASHES = {"PYTHONHASHSEED": "0"}  # or the order of a set of names would change from run to run


@dataclass(frozen=True)
class Share:
    """Which of a graph's hosts this is."""

    host: str
    sites: dict[str, Site]
    secret: bytes


@dataclass(frozen=True)
class Options:
    name: str | None = None  # with none, the run cannot be looked into
    exact_name: bool = False
    duration: float | None = None
    watch: bool = False
    single_process: bool = False  # every actor in the launcher's own process
    share: Share | None = None  # with none, every actor runs here
    is_attended: bool = False  # a script may yet send to it, so under the sim clock it does not end for being idle
    record: bool | None = None  # True after --record, False after --no-record, and None if the graph's file decides
