"""The napari plugin.

Modules here run on the GUI thread and import no compiled loop, so that a widget opens at once. What
computes is in each widget's ``job``, and is first imported on a worker thread.
"""
