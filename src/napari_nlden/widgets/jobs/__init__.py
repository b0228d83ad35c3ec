"""What the widgets compute. Nothing here touches Qt or a layer.

A name loads on first use, which is inside a job, so the GUI thread never waits for the imports.
"""

from typing import TYPE_CHECKING

import lazy_loader

__all__ = ["Inspection", "TrainingRun", "denoise_folder", "denoise_layers", "preview"]

if TYPE_CHECKING:
    from napari_nlden.widgets.jobs.denoising import denoise_folder, denoise_layers, preview
    from napari_nlden.widgets.jobs.training import TrainingRun
    from napari_nlden.widgets.jobs.windows import Inspection
else:
    __getattr__, __dir__, _ = lazy_loader.attach(
        __name__,
        submod_attrs={
            "denoising": ["denoise_folder", "denoise_layers", "preview"],
            "training": ["TrainingRun"],
            "windows": ["Inspection"],
        },
    )
