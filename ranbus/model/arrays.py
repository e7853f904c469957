"""The array types of the model."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indices = NDArray[np.intp]
Places = NDArray[np.int64]  # positions in other arrays, in the one integer type that kernels take
