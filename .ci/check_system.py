"""Run the built wheel as on Windows, under Wine, or as on ARM, under qemu, and compare with here.

Needs x86-64 Linux. Each system gets CPython from conda-forge and its own wheels from PyPI. They go
into a temporary folder, or into the one that ``NLDEN_SYSTEMS`` names, where they stay.
"""

import os
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np
import tifffile

import napari_nlden as nlden
from napari_nlden import samples

ROOT = Path(__file__).resolve().parents[1]
PYTHON = "3.12"
# Results may differ by this share of what was removed (RMS), at any pixel. Sums are reordered and
# fused differently on each processor; a fault in a vector loop would give about 1.
TOLERANCE = 0.01
LONGEST_SECONDS = 3600  # of one command, so that a hang is a failure
VOLUMES = 140  # enough for the batch to start another process


def run(*line: object, **options) -> None:
    subprocess.run(list(map(str, line)), check=True, timeout=LONGEST_SECONDS, **options)


class System:
    """Another system's Python, with the wheel installed."""

    name: str
    programs: dict[str, str]  # what it needs here, and how to get that
    conda_platform: str
    conda_packages: tuple[str, ...] = ()
    wheel_platform: str
    site_packages: str

    def __init__(self, home: Path) -> None:
        self.home, self.prefix = home, home / "python"

    def check_programs(self) -> None:
        programs = {"micromamba": "see https://mamba.readthedocs.io"} | self.programs
        if (sys.platform, platform.machine()) != ("linux", "x86_64"):
            sys.exit(f"The check of {self.name} runs on x86-64 Linux only.")
        if missing := [f"  {x}: {how}" for x, how in programs.items() if not shutil.which(x)]:
            sys.exit("\n".join([f"The check of {self.name} needs these programs:", *missing]))

    def install(self, *requirements: str) -> None:
        if not self.prefix.exists():
            where = "--prefix", self.prefix, "--platform", self.conda_platform
            what = "--channel", "conda-forge", f"python={PYTHON}", *self.conda_packages
            run("micromamba", "create", "--quiet", "--yes", *where, *what)
        # The same releases as here, so that any difference in a result is the system's.
        requirements += tuple(f"{name}=={version(name)}" for name in ("numpy", "scipy", "numba"))
        run(
            *(sys.executable, "-m", "uv", "pip", "install", "--quiet", "--only-binary", ":all:"),
            *("--python", sys.executable, "--python-version", PYTHON),
            *("--python-platform", self.wheel_platform, "--reinstall-package", "napari-nlden"),
            *("--target", self.prefix / self.site_packages, *requirements),
        )

    def python(self, *arguments: object, cwd: Path) -> None:
        raise NotImplementedError


class Windows(System):
    name = "Windows"
    programs = {  # noqa: RUF012
        "wine": "apt-get install wine wine64",
        "ld": "apt-get install binutils",
    }
    conda_platform, wheel_platform = "win-64", "x86_64-pc-windows-msvc"
    site_packages = "Lib/site-packages"

    @property
    def environment(self) -> dict[str, str]:
        environment = os.environ | {
            "WINEPREFIX": str(self.home / "wine"),
            "WINEDEBUG": "-all",
            # Python's `platform` crashes Wine's wbemprox. The C runtime is Microsoft's own.
            "WINEDLLOVERRIDES": "mscoree,mshtml,wbemprox,winedbg.exe=;ucrtbase=n,b",
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "LC_ALL": "C.UTF-8",  # or Wine cannot store names beyond ASCII
        }
        if data := os.environ.get("NLDEN_DATA"):
            environment["NLDEN_DATA"] = "Z:" + str(Path(data).resolve()).replace("/", "\\")
        return environment

    def install(self, *requirements: str) -> None:
        super().install(*requirements)
        shutil.rmtree(self.prefix / "lib", ignore_errors=True)  # a stray twin of Lib
        # Wine 8 lacks bcryptprimitives.dll, which wheels in Rust import, and CopyFile2.
        exports = self.home / "prng.def"
        exports.write_text(
            "LIBRARY bcryptprimitives.dll\nEXPORTS\nProcessPrng = advapi32.SystemFunction036\n"
        )
        library = self.prefix / "bcryptprimitives.dll"
        run("ld", "-m", "i386pep", "--dll", "-e", "0", exports, "-o", library)
        customisation = self.prefix / self.site_packages / "sitecustomize.py"
        customisation.write_text("import _winapi\ndel _winapi.CopyFile2\n")
        run("wine", "winecfg", "-v", "win10", env=self.environment, capture_output=True)

    def python(self, *arguments: object, cwd: Path) -> None:
        # Under Wine, Python finds its standard streams only if they are pipes.
        through_pipes = "bash", "-o", "pipefail", "-c", 'true | wine "$@" 2>&1 | cat', "python"
        run(*through_pipes, self.prefix / "python.exe", *arguments, cwd=cwd, env=self.environment)

    def shut_down(self) -> None:
        subprocess.run(["wineserver", "-k"], env=self.environment, check=False)


class Arm(System):
    name = "ARM"
    programs = {"qemu-aarch64-static": "apt-get install qemu-user-static"}  # noqa: RUF012
    conda_platform, wheel_platform = "linux-aarch64", "aarch64-manylinux_2_28"
    conda_packages = "sysroot_linux-aarch64", "libstdcxx"
    site_packages = f"lib/python{PYTHON}/site-packages"

    def python(self, *arguments: object, cwd: Path) -> None:
        sysroot = self.prefix / "aarch64-conda-linux-gnu" / "sysroot"
        emulator = "qemu-aarch64-static", "-cpu", "neoverse-n1", "-L", sysroot
        run(*emulator, self.prefix / f"bin/python{PYTHON}", *arguments, cwd=cwd)


def write_inputs(work: Path, volumes: int) -> None:
    """Write a plane and a movie into ``mixed``, and small volumes into ``volumes``."""
    for name in ("mixed", "volumes"):
        (work / name).mkdir()
    tifffile.imwrite(work / "mixed" / "plane µ.tif", samples.fluorescence_pair(256)[0])
    movie = samples.time_lapse()[0][:24, :64, :64]
    tifffile.imwrite(work / "mixed" / "movie.tif", movie, imagej=True, metadata={"axes": "TYX"})
    for seed in range(volumes):
        clean = samples.fluorescence_pair(48, seed)[1]
        volume = np.random.default_rng(seed).poisson(clean, (6, 48, 48)).astype(np.uint16)
        path = work / "volumes" / f"{seed}.tif"
        tifffile.imwrite(path, volume, imagej=True, metadata={"axes": "ZYX"})


def compare(
    system: System, work: Path, folder: str, *options: str, program: Sequence[object] = ()
) -> None:
    """Denoise a folder there and here, and check that the results agree."""
    line = "denoise", f"{folder}/*.tif", "--quiet", *options, "-o"
    theirs, ours = work / f"{folder} there", work / f"{folder} here"
    system.python(*(program or ("-m", "napari_nlden")), *line, theirs.name, cwd=work)
    run(sys.executable, "-m", "napari_nlden", *line, ours.name, cwd=work)
    names = [sorted(path.name for path in results.iterdir()) for results in (theirs, ours)]
    if names[0] != names[1]:
        sys.exit(f"{system.name} wrote {names[0]}, and this machine {names[1]}.")
    differences = []
    for source in (work / folder).iterdir():
        there, here = (nlden.imread(results / source.name) for results in (theirs, ours))
        differences.append(np.abs(there - here).max() / np.std(nlden.imread(source) - here))
    worst = np.max(differences)
    print(f"{len(differences)} results of {folder} differ by at most {worst:.1e} of the noise.")
    if not worst < TOLERANCE:
        sys.exit(f"That is more than {TOLERANCE}.")


def check_windows(system: Windows, wheel: Path, work: Path) -> None:
    # A release of Qt whose libraries Wine 8 can load.
    qt = "PyQt6==6.7.*", "PyQt6-Qt6==6.7.*"
    system.install(f"{wheel}[formats]", *qt, "pytest", "hypothesis", "scikit-learn")
    for part in ("tests", "recipes", "benchmarks", "docs", ".ci"):
        shutil.copytree(ROOT / part, work / part, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", work)
    write_inputs(work, VOLUMES)
    try:
        compare(system, work, "mixed", "--joint", "TYX")
        compare(system, work, "volumes", "--workers", "2", program=[".ci/batch_on_processes.py"])
        # Without the extra "cluster" its tests skip: under Wine even a bare dask cluster hangs.
        tests = "test_atomic.py", "test_paths.py", "files", "stacks", "cli", "release_0_3_0"
        quietly = "-q", "-rs", "-p", "no:cacheprovider"
        system.python("-m", "pytest", *quietly, *(f"tests/{name}" for name in tests), cwd=work)
        system.python(".ci/widgets_under_wine.py", cwd=work)
    finally:
        system.shut_down()


def check_arm(system: Arm, wheel: Path, work: Path) -> None:
    system.install(str(wheel))
    write_inputs(work, volumes=4)
    compare(system, work, "mixed", "--joint", "TYX")
    compare(system, work, "volumes")


def main(name: str) -> None:
    kind, check = {"windows": (Windows, check_windows), "arm": (Arm, check_arm)}[name]
    with tempfile.TemporaryDirectory() as temporary:
        work = Path(temporary, "work")
        system = kind(Path(os.environ.get("NLDEN_SYSTEMS", temporary), name).resolve())
        system.check_programs()
        build = "build", "--quiet", "--wheel", "--python", sys.executable, "--out-dir", work
        run(sys.executable, "-m", "uv", *build, ROOT)
        check(system, *work.glob("*.whl"), work)
    print(f"The check of {system.name} has passed.")


if __name__ == "__main__":
    main(*sys.argv[1:])
