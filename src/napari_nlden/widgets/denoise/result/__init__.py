"""Judge a result, and say how it was made: the part of Denoise that follows a run."""
