"""Time-lapses: predict each frame from the rest, then denoise what the prediction misses.

Arrays here are float32, with time first and Y and X last; a depth may lie between. Every step is
linear in the intensities, given its weights, so that no transform biases a faint signal.
"""
