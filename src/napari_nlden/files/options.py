from napari_nlden.files.batch.options import *  # noqa: F403
