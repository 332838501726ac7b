"""The floor: blocking pyzmq over ipc, with no types, no event loop and no copy that can be avoided."""

import os

import zmq

from . import Race

if __name__ == "__main__":
    race, is_driver = Race(), os.fork() != 0
    load, copy, socket = race.payload(as_array=False), race.kind == "small", zmq.Context().socket(zmq.PAIR)
    socket.bind("ipc://floor") if is_driver else socket.connect("ipc://floor")
    if is_driver:
        while True:
            race.serve()
            socket.send(load, copy=copy)
            socket.recv(copy=copy)
            if not race.lap():
                break
        socket.send(b"")
        os.wait()
    else:
        while len(message := socket.recv(copy=copy)):
            socket.send(message, copy=copy)
