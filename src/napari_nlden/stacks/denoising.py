"""Denoise a whole array."""

import warnings
from typing import Any

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.compiled.progress import Progress
from napari_nlden.compute.model import ModelLike
from napari_nlden.compute.notes import ON_THE_NOISE, NoteKind, texts
from napari_nlden.stacks.axes import Spacing
from napari_nlden.stacks.denoiser import Denoiser
from napari_nlden.stacks.inputs import alpha_note, is_lazy
from napari_nlden.stacks.noise import NoiseLike
from napari_nlden.stacks.settings import Settings, Strength


def denoise(
    image: Any,
    model: ModelLike = "auto",
    *,
    axes: str | None = None,
    joint: str | None = None,
    spacing: Spacing | None = None,
    strength: Strength = 1.0,
    noise: NoiseLike = None,
    remove_defects: bool = False,
    purpose: str = "view",
    workers: int | None = None,
    progress: Progress | None = None,
) -> Any:
    """Denoise an image or a stack, with one noise estimate for each channel.

    Parameters
    ----------
    image
        Integers or floats: anything NumPy takes as an array, or a dask or zarr array. NaN,
        infinite and masked pixels, and an alpha channel, are returned as they are.
    model
        A preset (``"auto"``, ``"fast"``, ``"global"``, ``"paper"``), a `Model`, or its file.
    axes
        A letter for each axis: T, C, Z, Y, X, S (RGB or RGBA), or Q for any other. By default
        those that ``image.dims`` names, as in xarray. Else the last two are YX and the rest Q; but
        a short last axis is S or C, by its length and by whether its fourth sample holds noise.
    joint
        The axes along which pixels may be neighbours. Y and X always are, and by default Z.
        Time is joined only on request; that removes several dB more, but dims brief events and
        can erase faint or thin ones. ``"paper"`` and ``"global"`` always work plane by plane.
    spacing
        The distance between pixels, in any one unit: an entry for each axis, or a mapping such
        as ``{"Z": 0.5, "Y": 0.1, "X": 0.1}``. By default voxels are cubes.
    strength
        0 returns the input, 1 is the estimated best, and more is smoother. A list gives one for
        each channel.
    noise
        What you know of the noise; by default it is estimated. ``"white"`` says that the image is
        raw and its pixels' noise independent, and leaves only the strength to be measured. A number
        is the standard deviation of white noise, in the image's units. What `estimate_noise`
        returned for another image treats this one alike. A list gives one for each channel.
    remove_defects
        Also remove hot and dead pixels, cosmic rays, and whatever is the same in all frames at the
        finest scale, as a camera's fixed pattern is. Detail under 2 pixels wide may go with them.
    purpose
        What the result is for. ``"view"`` leaves the least noise, and dims what is faint.
        ``"measure"`` keeps the intensity of all that the optics resolve, and leaves more noise.
        ``"ratio"`` smooths all channels alike, plane by plane, so that ratios, lifetimes and
        spectra are not biased. It needs two or more channels.
    workers
        The number of threads; by default one for each core that the process was given. A lazy
        result is computed by dask's scheduler instead: the active ``Client``, if there is one.
    progress
        Called with a fraction that rises from 0 to 1, possibly from another thread. Raising
        from it cancels. For lazy input it covers only the noise estimate.

    Returns
    -------
    numpy.ndarray or dask.array.Array
        float32, in the input's shape and units; lazy for a dask or zarr input.

    Warns
    -----
    RuntimeWarning
        If a solve stops short of its tolerance, the image is a mask, its noise is in doubt, or it
        plainly does not fit the noise that a trained model has measured.

    Examples
    --------
    >>> from napari_nlden.samples import fluorescence_pair
    >>> noisy, clean = fluorescence_pair(128)
    >>> result = denoise(noisy)
    >>> bool((result - clean).std() < (noisy - clean).std() / 2)
    True
    """
    settings = Settings(
        model,
        axes=axes,
        joint=joint,
        spacing=spacing,
        noise=noise,
        remove_defects=remove_defects,
        purpose=purpose,
    )
    denoiser = Denoiser(image, settings)
    with threads.limit(workers):
        run = denoiser.defer if is_lazy(denoiser.image) else denoiser.denoise
        outcome = run(strength=strength, progress=progress)
    if axes is None and (note := alpha_note(denoiser.image, outcome.axes)):
        warnings.warn(note, stacklevel=2)
    for text in texts(outcome.notes, {*ON_THE_NOISE, NoteKind.NOT_CONVERGED}):
        warnings.warn(text, RuntimeWarning, stacklevel=2)
    return outcome.data
