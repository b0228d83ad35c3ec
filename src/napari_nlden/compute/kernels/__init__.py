"""Gaussian kernels over windows of features, as linear operators."""
