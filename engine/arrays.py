"""Names for the array types the engine passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Float, index and boolean arrays alike: shapes matter more here, and docstrings give them.
Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.SeedSequence | np.random.Generator
