"""The names and the folder of the models that ship with the package."""

from pathlib import Path

PRESETS = ("auto", "fast", "global", "paper")
FOLDER = Path(__file__).parents[2] / "models"
# The paper's parameters were learned on images with this much noise, and of about this size.
PAPER_NOISE = 31.6
PAPER_SIZE = 8500
