"""One channel: its sample, its defects, and how a block of it is denoised."""
