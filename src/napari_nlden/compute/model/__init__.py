"""What a model is: its parts, its file, the presets and its trainable numbers."""

from napari_nlden.compute.model.definition import Model, ModelLike, as_model, group

__all__ = ["Model", "ModelLike", "as_model", "group"]
