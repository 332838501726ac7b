"""Reading an actor's class, and running one instance of it."""
