"""The folder-to-folder part of Denoise."""

from collections.abc import Callable

from magicgui.widgets import CheckBox, LineEdit

from napari_nlden.files.batch.options import Options
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.controls import Choice, Fold, FolderField, button, labelled
from napari_nlden.widgets.common.joining_field import Joining
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.exchange import Denoising

_FORMATS = [
    ("to suit each input", "auto"),
    ("TIFF", "tiff"),
    ("OME-TIFF", "ome-tiff"),
    ("OME-Zarr", "zarr"),
    ("PNG", "png"),
]
_STACKS = [("each by itself", ""), ("frames of a movie", "T"), ("slices of a volume", "Z")]
_TYPES = [("32-bit float", "float32"), ("as the input", "input")]


class FolderBatch(Fold):
    """Denoises every image file of a folder with the settings that ``request`` gives."""

    def __init__(self, panel: Panel, request: Callable[[], Denoising]) -> None:
        self._panel = panel
        self._request = request
        self.source = FolderField("input folder", "The folder of images to denoise.")
        self.output = FolderField(
            "output folder",
            "Where the results and a CSV report go.\n"
            "Files already finished with the same model are skipped.",
        )
        self.format = Choice(_FORMATS, "The file format of the results.")
        self.dtype = Choice(
            _TYPES, "Floats keep every digit; the input's type is rounded and clipped."
        )
        self.axes = LineEdit(
            tooltip="Leave empty to read the axes from each file, or give letters such as ZYX."
        )
        self.axes.native.setPlaceholderText("read from each file")
        self.stack = Choice(
            _STACKS,
            "Take a folder with a file for each frame or slice as one stack.\n"
            "They are ordered by their headers, or by the numbers in their names.\n"
            "Channels and positions stay apart.",
        )
        self.joining = Joining()
        self.recursive = CheckBox(text="Include subfolders", tooltip="Keep their layout, too.")
        self.run = button(
            "Denoise folder", "Denoise every file with this panel's settings.", self._start
        )
        super().__init__(
            "Folder to folder",
            "Denoise a folder of files without opening them.",
            labelled("From", self.source),
            labelled("To", self.output),
            labelled("Format", self.format),
            labelled("Pixel type", self.dtype),
            labelled("Files", self.stack),
            labelled("Axes", self.axes),
            self.joining,
            self.recursive,
            self.run,
        )

    def _start(self) -> None:
        with self._panel.complaining():
            source = self.source.path
            output = self.output.path
            request = self._request()
            recursive = self.recursive.value
            failures = list[str]()
            options = Options(
                model=request.model,
                strength=request.strength,
                axes=self.axes.value.strip() or None,
                joint=self.joining.letters + "YX",
                dtype=self.dtype.value,
                format=self.format.value,
                stack=self.stack.value or None,
                noise=request.noise,
                remove_defects=request.remove_defects,
                purpose=request.purpose,
            )
            self._panel.launch(
                f"Denoising the files in {source.name}…",
                lambda job: denoise.job.denoise_folder(
                    source, output, options, recursive, failures, job
                ),
                lambda summary: self._panel.status.say(*summary),
                lambda: failures,
            )
