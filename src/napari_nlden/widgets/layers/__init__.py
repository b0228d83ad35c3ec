"""Layers in and out, and the samples."""
