"""Pushing any outline across a table with one round finger. Plain NumPy, in any one unit of length."""
