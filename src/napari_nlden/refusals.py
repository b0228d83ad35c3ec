"""Errors whose message already says what to do, so that whoever reports them adds no advice."""


class AdvisedError(ValueError):
    """An input cannot be used."""


class TooLargeError(MemoryError):
    """Work was refused, as it would not fit in memory."""
