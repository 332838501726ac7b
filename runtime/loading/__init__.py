"""Importing users' files, and running our code under other interpreters."""
