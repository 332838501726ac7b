"""Sockets, shared memory, flow control and the link between hosts. Nothing here knows what an actor is."""
