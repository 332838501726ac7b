"""`funnelflow bench`. Each section yields rows of a name and figures. Compare only within one run."""
