"""What several test files share."""

from napari_nlden.files.reading import load, open_images


def read_images(path):
    """Every series of a file, in memory."""
    return [load(image, lazy=False) for image in open_images(path)]
