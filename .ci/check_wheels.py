"""Check that an install builds nothing from source, on every system and Python that we support.

Installers take the newest release even if it has no wheel. So this resolves as they do, with
source archives allowed, and then looks for a wheel of each release that was chosen.
"""

import os
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[1] / "pyproject.toml"
# The oldest system of each kind on which we promise it.
SYSTEMS = (
    "x86_64-pc-windows-msvc",
    "x86_64-apple-darwin",
    "aarch64-apple-darwin",
    "x86_64-manylinux_2_28",
    "aarch64-manylinux_2_28",
)
OLDEST_MACOS = "13.0"


def pythons() -> list[str]:
    classifiers = tomllib.loads(PROJECT.read_text("utf-8"))["project"]["classifiers"]
    return [line.split()[-1] for line in classifiers if ":: Python :: 3." in line]


def problems(system: str, python: str, extra: list[str]) -> list[str]:
    """Return the releases that have no wheel, or why there is no resolution."""
    command = [sys.executable, "-m", "uv", "pip", "compile", str(PROJECT), *extra]
    command += ["--python-platform", system, "--python-version", python, "--format", "pylock.toml"]
    command += ["--python", sys.executable]
    environment = os.environ | {"MACOSX_DEPLOYMENT_TARGET": OLDEST_MACOS}
    done = subprocess.run(command, capture_output=True, encoding="utf-8", env=environment)
    if done.returncode:
        return [done.stderr]
    packages = tomllib.loads(done.stdout)["packages"]
    return [f"{each['name']} {each['version']}" for each in packages if not each.get("wheels")]


def main() -> int:
    cases = list(product(SYSTEMS, pythons(), ([], ["--extra", "all"])))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda case: problems(*case), cases))
    for (system, python, extra), found in zip(cases, results, strict=True):
        verdict = f"no wheel: {', '.join(found)}" if found else "wheels alone"
        print(f"{system:24} Python {python} {'[all]' if extra else 'base ':6}{verdict}")
    return any(results)


if __name__ == "__main__":
    sys.exit(main())
