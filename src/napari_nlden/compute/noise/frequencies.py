"""The 16×16 cosine transform, in which noise is measured and its spectrum is given."""

import numpy as np
from scipy.fft import dct

SIZE = 16
DCT = dct(np.eye(SIZE), axis=0, norm="ortho")
KY, KX = np.indices((SIZE, SIZE)).reshape(2, -1)
RADIUS = np.hypot(KY, KX)
