"""The general pushing controller, set up for gym-pusht. Lengths are in its pixels, and points are complex."""
