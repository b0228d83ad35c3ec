from functools import partial

import pytest

from napari_nlden.compute.bilevel import fitting
from napari_nlden.compute.bilevel.tuning import tune


@pytest.fixture(scope="module", autouse=True)
def few_steps():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "tune", partial(tune, steps=12))
        yield
