"""Reproduce the paper's tables, plots and training, and put our figures beside theirs."""

import tempfile
import time
from pathlib import Path

from benchmarks.common import print_table
from benchmarks.paper import cholesky, eigenvalues, iterations, large, learning, page, times
from benchmarks.paper.problems import warm_up
from recipes.data import DATA, parser

PARTS = {
    "products": times.products,
    "solves": times.solves,
    "large": large.run,
    "iterations": iterations.run,
    "cholesky": cholesky.run,
    "eigenvalues": eigenvalues.run,
    "training": learning.run,
}
# Not one of the paper's tables, so it runs only when it is named.
EXTRAS = {"every-lam": iterations.every_lam}


def main() -> None:
    known = PARTS | EXTRAS
    options = parser(__doc__)
    options.add_argument("parts", nargs="*", help=f"any of {', '.join(known)}; the last is extra")
    options.add_argument("--pictures", action="store_true", help="redraw the manual's plots")
    arguments = options.parse_args()
    if unknown := set(arguments.parts) - set(known):
        options.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(known)}")
    if arguments.pictures and (arguments.quick or DATA is None):
        options.error("--pictures needs the paper's images in NLDEN_DATA, and no --quick")

    warm_up()
    for name in arguments.parts or PARTS:
        print(f"\n## {name}", flush=True)
        start = time.perf_counter()
        for result in known[name](arguments.quick):
            if isinstance(result, page.Plot):
                folder = page.IMAGES if arguments.pictures else Path(tempfile.mkdtemp())
                print(f"\nDrew {result.save(folder)}")
            else:
                print_table(result.header, result.rows)
        print(f"\n{name} took {page.duration(time.perf_counter() - start)}")


if __name__ == "__main__":
    main()
