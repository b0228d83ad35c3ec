"""Joining: predict each frame from all of them, and let a network improve on that.

Arrays here are float32, with time or depth first and Y and X last; in 4D, depth lies between.
Numbers with no other origin were set by hand on the validation stacks of ``recipes.movies``.
"""
