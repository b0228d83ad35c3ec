from napari_nlden.files.batch.report import *  # noqa: F403
