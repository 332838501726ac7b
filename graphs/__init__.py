"""The graph files that ship with the package."""
