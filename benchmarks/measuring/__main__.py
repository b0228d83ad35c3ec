"""How much light denoising saves over the best blur, and what it biases, on ten measuring tasks.

Each figure is the mean over the seeds. The settings were tuned on seeds 10 to 12.
"""

from collections import defaultdict

import numpy as np

from benchmarks.common import print_table
from benchmarks.measuring.comparing import Experiment
from benchmarks.measuring.tables import BLUR, SUITED, VIEW, Scores, print_biases, print_savings
from benchmarks.measuring.tasks import TASKS, nuclei_files
from recipes.data import parser


def _scores(name: str, seeds: list[int]) -> tuple[Scores, str]:
    """Return the mean scores of one task, and the purpose that suits it."""
    found = defaultdict(list)
    for seed in seeds:
        experiment = Experiment(name, seed)
        for light in experiment.task.levels:
            found[light, BLUR].append(experiment.scores(experiment.blurred(light), light))
            for method, purpose in ((VIEW, "view"), (SUITED, experiment.task.purpose)):
                images = experiment.denoised(light, purpose)
                saving = {"saving": experiment.saving(images, light)}
                found[light, method].append(experiment.scores(images, light) | saving)
    means = {
        key: {x: _mean([row[x] for row in rows]) for x in rows[0]} for key, rows in found.items()
    }
    return means, experiment.task.purpose


def _mean(values: list[float]) -> float:
    known = [value for value in values if not np.isnan(value)]
    return float(np.mean(known)) if known else np.nan


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options.add_argument("--only", nargs="+", choices=TASKS, default=list(TASKS))
    args = options.parse_args()
    names = ["ratio"] if args.quick else args.only
    found, purposes = {}, {}
    for name in names:
        if name == "nuclei" and not nuclei_files():
            print("The data folder has no nuclei, so that task is left out.")
            continue
        scores, purposes[name] = _scores(name, args.seeds[:1] if args.quick else args.seeds)
        columns = list(max(scores.values(), key=len))
        print_table(
            (f"{name}: photons", "method", *columns),
            (
                (f"{light:g}", method, *(f"{row[x]:.3f}" if x in row else "" for x in columns))
                for (light, method), row in scores.items()
            ),
        )
        found[name] = scores
    if found:
        print_biases(found)
        print_savings(found, purposes)


if __name__ == "__main__":
    main()
