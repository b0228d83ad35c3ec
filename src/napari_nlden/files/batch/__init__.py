"""Folders of images into folders of results: `run` plans jobs, runs them and reports."""

from typing import Any


def __getattr__(name: str) -> Any:
    if name != "denoise_files":
        raise AttributeError(name)
    from napari_nlden.files.batch.run import denoise_files

    return denoise_files
