"""`run --view`: any graph, live, on a page that only this machine can reach."""
