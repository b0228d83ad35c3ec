"""Ten measuring tasks with a known truth: does denoising make their numbers better?"""
