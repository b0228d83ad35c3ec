"""The table in which a batch of files or of layers is looked over."""
