"""Folders of images into folders of results: `run` plans jobs, runs them and reports."""
