"""Conjugate gradients, its preconditioners and change of basis, and bounds on the spectrum."""
