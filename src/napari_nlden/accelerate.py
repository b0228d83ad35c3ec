"""What Apple's Accelerate needs, the BLAS of NumPy on recent Macs."""

import os
import warnings


def use_one_thread() -> None:
    """Keep it to the thread that calls it, which threadpoolctl cannot. Call before NumPy loads."""
    os.environ.setdefault("VECLIB_MAXIMUM_THREADS", "1")


def ignore_false_warnings() -> None:
    """Drop the warnings that NumPy raises for sound products on M4 Macs (numpy#28687)."""
    faults = "(divide by zero|overflow|invalid value) encountered in matmul"
    warnings.filterwarnings("ignore", faults, RuntimeWarning, module="napari_nlden")
