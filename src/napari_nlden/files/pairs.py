"""Match the images of two folders, for training."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from napari_nlden.files import formats
from napari_nlden.files.errors import NoImageError
from napari_nlden.files.image import Image
from napari_nlden.files.reading import IN_MEMORY_BYTES, load, open_images
from napari_nlden.paths import PathLike, folded, same

if TYPE_CHECKING:
    from napari_nlden.stacks.training import Pair

# Files are read at once until they fill this much; the rest stay on disk.
_TOTAL_BYTES = 4 * IN_MEMORY_BYTES


def _match_files(
    noisy: PathLike, targets: PathLike | None = None
) -> list[tuple[Path, Path | None]]:
    """Return each noisy file with the target of the same name, whatever its case and format.

    In place of two folders, two files make one pair.
    """
    noisy = formats.local_path(noisy)
    if targets is None:
        return [(path, None) for path in _images(noisy)]
    targets = formats.local_path(targets)
    if not formats.is_folder(noisy) and not formats.is_folder(targets):
        return [(noisy, targets)]
    if same(noisy, targets):
        raise ValueError(f"{targets} is the noisy folder too; give other images, or no targets")
    firsts = _by_name(noisy)
    seconds = _by_name(targets)
    for own, other, folder in ((firsts, seconds, targets), (seconds, firsts, noisy)):
        if alone := [path for name, path in own.items() if name not in other]:
            more = f" (nor have {len(alone) - 1} more)" if len(alone) > 1 else ""
            raise ValueError(
                f"{alone[0]} has no image of the same name in {folder}{more}; "
                "add one, or move it out"
            )
    return [(path, seconds[name]) for name, path in firsts.items()]


def read_pairs(
    noisy: PathLike, targets: PathLike | None = None, axes: str | None = None
) -> list["Pair"]:
    """Return a `Pair` for each series of each match, under ``axes`` or else the noisy file's."""
    from napari_nlden.stacks.training import Pair

    room = _TOTAL_BYTES

    def series(path: Path) -> list[tuple[str, Image]]:
        nonlocal room
        images = open_images(path)
        size = sum(image.data.nbytes for image in images)
        room -= size
        name = f"{path.absolute().parent.name}/{path.name}"
        return [
            (
                f"{name} (series {number})" if len(images) > 1 else name,
                load(image, lazy=room < 0 or size > IN_MEMORY_BYTES),
            )
            for number, image in enumerate(images, 1)
        ]

    def paired(name: str, image: Image, target: Any = None, target_name: str | None = None) -> Pair:
        letters = (axes or image.axes).upper()
        spacing = {key: step for key, step in image.voxel_size().items() if key in letters}
        return Pair(name, image.data, target, axes or image.axes, target_name, spacing)

    pairs = []
    for first, second in _match_files(noisy, targets):
        images = series(first)
        if second is None:
            pairs += [paired(name, image) for name, image in images]
            continue
        truths = series(second)
        if len(images) != len(truths):
            raise ValueError(
                f"{first} holds {len(images)} series but {second} holds {len(truths)}; "
                "pairs must hold as many"
            )
        for (name, image), (target_name, truth) in zip(images, truths, strict=True):
            if "Q" not in image.axes and sorted(image.axes) == sorted(truth.axes):
                truth = truth.sorted(*image.axes)
            pairs.append(paired(name, image, truth.data, target_name))
    return pairs


def _images(place: Path) -> list[Path]:
    if place.exists() and not formats.is_folder(place):
        return [place]
    if not (images := list(filter(_holds_image, formats.find_images(place)))):
        raise ValueError(f"there is no {formats.READABLE} image in {place}; check the path")
    return images


def _holds_image(path: Path) -> bool:
    """Tell an image from a table that another program left beside it, as NumPy files may be."""
    try:
        return path.suffix.lower() != ".npy" or bool(open_images(path))
    except NoImageError:
        return False


def _by_name(folder: Path) -> dict[str, Path]:
    found: dict[str, Path] = {}
    for path in _images(folder):
        name = folded(formats.split_name(path)[0])
        if found.setdefault(name, path) != path:
            raise ValueError(f"{found[name]} and {path.name} go by one name; rename one of them")
    return found
