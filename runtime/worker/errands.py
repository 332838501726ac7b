"""Orders of the coordinator that an actor carries out between two calls, and that change no phase."""

from .. import protocol as p
from ..problems import BadInput, Refused
from .live import LiveActor
from .notes import Notes


def configure(live: LiveActor, notes: Notes, order: p.Configure) -> None:
    """Set parameters, unless the coordinator has given up waiting for that."""
    loaded = live.loaded
    files = loaded.fingerprints
    try:
        if live.clock.loop.time() > order.until:
            raise Refused(f"{loaded.name} was busy for too long")
        loaded.set_params(order.params, order.source)
    except (Refused, BadInput) as error:
        return loaded.respond(p.Declined(str(error), isinstance(error, BadInput)))
    live.alarms.arrange(loaded.schedule())
    notes.note_params(order.params, have_files_changed=loaded.fingerprints != files)
    if live.mirroring:
        live.mirroring.send(p.MirrorParams(loaded.name, order.params))
    loaded.respond(p.Configured(order.params))


def copy_state(live: LiveActor, is_in_start: bool) -> None:
    """Give the coordinator a copy of the State, for new code to try."""
    try:
        state = live.instance.save()
    except Refused as refusal:
        return live.loaded.respond(p.Declined(str(refusal)))
    live.loaded.respond(p.StateCopy(live.clock.now_ns(), state, is_in_start))


async def suspend(live: LiveActor) -> None:
    """Let an actor make its device safe, since Ctrl-Z is about to stop its process."""
    for alarms in list(live.alarms.deadlines.values()):
        for alarm in alarms:
            await live.call_hook(alarm.method)
    live.instance.actor._flow_suspend()
