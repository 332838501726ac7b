"""An outline in SVG: that of what a viewer shows."""
