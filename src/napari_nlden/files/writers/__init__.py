"""One module a format. Each has ``write(path, image, provenance, progress)``."""
