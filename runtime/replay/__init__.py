"""Running actors again on what a recording says that they got."""
