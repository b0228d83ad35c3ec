"""Looking over a batch: its entries, each one's raw image beside its result, and a web page."""
