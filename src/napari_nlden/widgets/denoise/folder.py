"""The folder-to-folder part of Denoise."""

from collections.abc import Callable

from magicgui.widgets import CheckBox, LineEdit

from napari_nlden.files.batch.options import Options
from napari_nlden.files.review.entries import Entry
from napari_nlden.widgets import denoise
from napari_nlden.widgets.common.controls import Choice, Fold, FolderField, button, labelled, row
from napari_nlden.widgets.common.joining_field import Joining
from napari_nlden.widgets.common.panel import Panel
from napari_nlden.widgets.denoise.exchange import Denoising
from napari_nlden.widgets.denoise.review.review import Review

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

    def __init__(self, panel: Panel, request: Callable[[], Denoising], review: Review) -> None:
        self._review = review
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
        self.assess = CheckBox(
            text="Check each image", tooltip="As Check on my data does; it takes longer."
        )
        self.run = button(
            "Denoise folder", "Denoise every file with this panel's settings.", self._start
        )
        self.report = button(
            "Open a report…", "Look over an earlier run, or one of the command.", review.open_report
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
            row(self.recursive, self.assess),
            row(self.run, self.report),
        )

    def settings(self) -> Options:
        request = self._request()
        return Options(
            model=request.model,
            strength=request.strength,
            axes=self.axes.value.strip() or None,
            joint=self.joining.letters + "YX",
            dtype=self.dtype.value,
            format=self.format.value,
            stack=self.stack.value or None,
            noise=request.noise,
            remove_defects=request.remove_defects,
            assess=self.assess.value,
            purpose=request.purpose,
        )

    def take(self, options: Options) -> None:
        """Set the controls that are a folder's alone, and show them if any is not as usual."""
        self.axes.value, self.stack.value = options.axes or "", options.stack or ""
        self.dtype.value, self.format.value = options.dtype, options.format
        self.assess.value = options.assess
        if options.axes or options.stack or options.assess or options.dtype != "float32":
            self.unfold()

    def _start(self) -> None:
        with self._panel.complaining():
            source, output = self.source.path, self.output.path
            options, recursive = self.settings(), self.recursive.value
            failures = list[str]()

            def show(found: tuple[str, list[Entry]]) -> None:
                self._panel.status.say(found[0])
                self._review.fill(found[1], output)
                self.unfold(False)  # the table needs the room

            self._panel.launch(
                f"Denoising the files in {source.name}…",
                lambda job: denoise.job.denoise_folder(
                    source, output, options, recursive, failures, job
                ),
                show,
                lambda: failures,
            )
