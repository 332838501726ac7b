"""The two ways in which the runtime says no: bad input, and a refusal."""

from ..documents.problems import BadInput, Problems, Where, shown, unknown

__all__ = ["BadInput", "Problems", "Refused", "Where", "how_to_install", "shown", "unknown"]


class Refused(Exception):
    """A request that made sense, but to which the answer is no."""


def how_to_install(error: ImportError) -> str | None:
    """Say what to install, if Funnelflow's own code has asked for a library that the light install leaves out."""
    frames = error.__traceback__
    while frames and frames.tb_next:
        frames = frames.tb_next
    importer = frames.tb_frame.f_globals.get("__name__", "") if frames else ""
    library = (error.name or "").partition(".")[0]
    if not isinstance(error, ModuleNotFoundError) or not importer.startswith("funnelflow.") or library == "funnelflow":
        return None
    if library == "rosbags":
        return "this needs the library rosbags. Install it with `pip install rosbags`."
    return f"this needs the full install, which has {library}. In Funnelflow's source folder, run `pip install .`"
