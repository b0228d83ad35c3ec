"""The commands that make the model files which ship with the package."""
