"""Pixels that are not to be denoised as they stand: holes, borders, outliers and masks."""
