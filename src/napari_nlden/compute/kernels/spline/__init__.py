"""The spline back end, our own real NFFT. `sums` is its entry point."""
