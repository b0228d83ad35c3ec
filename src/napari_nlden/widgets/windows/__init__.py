"""The Feature windows widget. Its ``job`` loads on first use, which is off the GUI thread."""

import lazy_loader

__getattr__, __dir__, _ = lazy_loader.attach(__name__, submodules=["job"])
