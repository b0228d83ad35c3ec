"""What several test files share."""

from napari_nlden.compute.notes import NoteKind, texts
from napari_nlden.files.reading import load, open_images
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import is_lazy
from napari_nlden.stacks.settings import Settings


def read_images(path):
    """Every series of a file, in memory."""
    return [load(image, lazy=False) for image in open_images(path)]


def run(image, model="auto", strength=1.0, **settings):
    """The whole outcome of `denoise`."""
    denoiser = Denoiser(image, Settings(model, **settings))
    return (denoiser.defer if is_lazy(denoiser.image) else denoiser.denoise)(strength=strength)


def also_removed(outcome):
    return texts(outcome.notes, [NoteKind.ALSO_REMOVED])
