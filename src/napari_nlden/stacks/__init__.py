"""Whole arrays: their axes, channels, planes and tiles."""
