"""The ``nlden`` command, which fails unless another process has done some of the batch.

It has no main guard on purpose, as many users' scripts have none.
"""

import sys

from napari_nlden.cli import main
from napari_nlden.files.batch.processes import Process

answers, run = [], Process.run


def counted(*arguments):
    answers.append(answer := run(*arguments))
    return answer


Process.run = counted
status = main()
made = sum(answer is not None for answer in answers)
print(f"Another process made {made} of the results.")
sys.exit(status or not made)
