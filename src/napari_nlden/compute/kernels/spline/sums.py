"""The spline back end: for each term, the quickest way to its sum."""

from collections.abc import Sequence

from numpy.typing import DTypeLike

from napari_nlden.compute.compiled import threads
from napari_nlden.compute.kernels.base import Term
from napari_nlden.compute.kernels.coordinates import clouds
from napari_nlden.compute.kernels.spline.accuracy import Design, design
from napari_nlden.compute.kernels.spline.lattice import LatticeSum, full_cost
from napari_nlden.compute.kernels.spline.scattered import ScatteredSum
from napari_nlden.compute.kernels.summed import GaussSum

# Nanoseconds that a scattered sum takes at the least, for each call and for each point.
_SCATTERED_CALL = 200_000
_SCATTERED_POINT = 100


def spline_sums(terms: Sequence[Term], tol: float, dtype: DTypeLike) -> list[GaussSum]:
    """Return a full lattice for each term, or a scattered sum where most of one would be empty."""
    designs: dict[object, Design] = {}
    sums: list[GaussSum] = []
    for cloud in clouds(terms):
        threads.checkpoint()
        # Shifted copies of one image have the same values, so one design serves them all.
        alike = tuple((axis.source, axis.scale) for axis in cloud.axes)
        if alike not in designs:
            designs[alike] = design(cloud, tol, dtype)
        cost = full_cost(cloud, designs[alike])
        if cost > _SCATTERED_CALL + _SCATTERED_POINT * cloud.size:
            scattered = ScatteredSum(cloud, designs[alike].splines)
            if scattered.cost < cost:
                sums.append(scattered.checked())
                continue
        sums.append(LatticeSum(cloud, designs[alike]))
    return sums
