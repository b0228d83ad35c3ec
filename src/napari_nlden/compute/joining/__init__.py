"""Joining: predict each frame from the rest, and merge that with the frame denoised by itself.

Arrays here are float32, with time or depth first and Y and X last; in 4D, depth lies between.
Numbers with no other origin were set by hand on the validation stacks of ``recipes.movies``.
"""
