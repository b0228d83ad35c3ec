"""``python -m napari_nlden`` is the ``nlden`` command."""

import sys

from napari_nlden.cli import main

if __name__ == "__main__":
    sys.exit(main())
