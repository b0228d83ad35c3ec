"""Denoise one image and print what it took, as JSON. The part ``large`` runs this."""

import json
import sys

from benchmarks.paper.problems import kernel_of, solve_lily, steps, timed, warm_up
from recipes.data import read


def main() -> None:
    warm_up()
    image = read(sys.argv[1])
    kernel, setup = timed(kernel_of, image, 3, 50.0)
    solution, seconds = timed(solve_lily, kernel, image)
    each = seconds / (image.size * solution.iterations)
    print(json.dumps([steps(solution), setup, seconds, each]))


if __name__ == "__main__":
    main()
