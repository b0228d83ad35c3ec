"""Which files a batch reads, and that its output would change none of them."""

import errno
from collections.abc import Iterable, Sequence
from pathlib import Path

from napari_nlden import paths
from napari_nlden.files import formats, provenance
from napari_nlden.files.batch.options import Options
from napari_nlden.files.errors import a_few
from napari_nlden.files.writing import writable_format
from napari_nlden.paths import lies_in

_OTHER_FORMATS = (".bmp", ".gif", ".h5")


def spare(reference: Path, output: Path) -> None:
    """Refuse an output that would change the image which the noise is taken from."""
    if lies_in(output, reference) or (formats.format_of(output) and lies_in(reference, output)):
        raise ValueError(f"writing {output} would change the reference {reference}; choose another")


def collect(
    inputs: Sequence[Path], output: Path, *, recursive: bool
) -> tuple[dict[Path, Path], dict[Path, str]]:
    """Return each image among the inputs with its subfolder in the output, and what is left out."""
    found: dict[Path, tuple[Path, Path]] = {}
    others: dict[Path, str] = {}
    for given in inputs:
        if not formats.is_folder(given):
            if lies_in(output, given):
                raise ValueError(f"writing {output} would change the input {given}; choose another")
            found.setdefault(paths.resolved(given), (given, Path()))
            continue
        if paths.same(output, given):
            raise ValueError(f"{output} is the input folder too; write the results to another")
        holds_output = lies_in(output, given)
        for path, objection in formats.survey(given, recursive=recursive):
            if not objection and path.is_dir() and lies_in(output, path):
                raise ValueError(f"writing {output} would change the input {path}; choose another")
            if holds_output and lies_in(path, output):
                continue
            if objection:
                others[path] = objection
            else:
                found.setdefault(paths.resolved(path), (path, path.parent.relative_to(given)))
    if not found:
        names = ", ".join(map(str, inputs))
        held = [path.name for path in others]
        only = f", only {a_few(held)}" if held else ""
        advice = "check the path" if recursive else "check the path, or take subfolders too"
        raise ValueError(f"there is no {formats.READABLE} image in {names}{only}; {advice}")
    if missing := [path for path in inputs if not path.exists()]:
        raise FileNotFoundError(errno.ENOENT, "no such file or folder", str(missing[0]))
    taken = {paths.resolved(path) for path in inputs}
    left_out = {path: why for path, why in others.items() if paths.resolved(path) not in taken}
    # A TIFF comes before its namesakes, so that it is the one to keep its name.
    return dict(sorted(found.values(), key=lambda item: _turn(*item))), left_out


def _turn(source: Path, subfolder: Path) -> tuple[Path, str, bool]:
    keeps_name = formats.format_of(source) == "tiff" and formats.is_writable(source)
    return subfolder, formats.split_name(source)[0], not keeps_name


def check_output(
    inputs: list[Path], sources: Iterable[Path], output: Path, options: Options, recursive: bool
) -> None:
    """Refuse an output that does not suit the inputs, or that is a microscope's file.

    ``inputs`` are as the user gave them, and ``sources`` the images that `collect` found in them.
    """
    # A folder's name may have a dot in it, but hardly one of these endings.
    if formats.format_of(output) is None and output.suffix.lower() not in _OTHER_FORMATS:
        if output.is_file():
            raise ValueError(f"{output} is a file; give a folder, or a name that ends in .tif")
        return
    format = writable_format(output)
    folders = {paths.resolved(path if formats.is_folder(path) else path.parent) for path in inputs}
    if len(inputs) > 1 or formats.is_folder(inputs[0]):
        if options.stack is None or recursive or len(folders) > 1:
            raise ValueError(f"{output} is named as one image; give a folder for several results")
        is_linked = any(paths.same(output, source) for source in sources)
        if is_linked or any(paths.same(paths.resolved(output).parent, one) for one in folders):
            raise ValueError(f"{output} would lie among the files of its stack; write it elsewhere")
    if options.format not in ("auto", format):
        raise ValueError(f"{output.name} is not named as {options.format}; change one of the two")
    if output.is_file() and not provenance.marks(output)[0]:
        from napari_nlden.files.readers.tiff import is_acquired  # loads tifffile

        if is_acquired(output):
            raise ValueError(f"{output} is raw data, to judge by its header; choose another name")
