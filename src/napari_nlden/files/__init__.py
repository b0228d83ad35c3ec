"""Images on disk with their metadata, and batches of them."""
