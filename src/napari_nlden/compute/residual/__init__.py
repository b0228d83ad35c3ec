"""What denoising removed: how to measure it, and what of it to give back."""
