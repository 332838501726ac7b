"""Where the time went in a recorded run: `log latency` and `log trace`."""
