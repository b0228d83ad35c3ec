"""The names of the models that ship with the package."""

PRESETS = ("auto", "fast", "global", "paper", "paper-literal")
# The paper's parameters were learned on images with this much noise, and of about this size.
PAPER_NOISE = 31.6
PAPER_SIZE = 8500
