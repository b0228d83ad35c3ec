"""Bilevel training: choose a model's parameters so that its solutions come close to targets."""
