"""One module a format. Each has ``open_images(path)``, which reads headers and no pixels."""
