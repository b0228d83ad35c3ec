"""The Denoise widget. Its ``job`` loads on first use, which is off the GUI thread."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from napari_nlden.widgets.denoise import job as job
else:
    __getattr__, __dir__, _ = lazy_loader.attach(__name__, submodules=["job"])
