"""Reports: one file about a recorded run, or about a suite of trials."""
