"""The Feature windows widget. Its ``job`` and ``courses`` load on first use, off the GUI thread."""

from typing import TYPE_CHECKING

import lazy_loader

if TYPE_CHECKING:
    from napari_nlden.widgets.windows import courses as courses
    from napari_nlden.widgets.windows import job as job
else:
    __getattr__, __dir__, _ = lazy_loader.attach(__name__, submodules=["courses", "job"])
