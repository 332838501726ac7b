"""The simulated world. It shares no equation and no parameter with the controller."""
