"""Names for what passes between the modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Json: TypeAlias = dict[str, Any]
Array: TypeAlias = NDArray[np.floating[Any]]
# An array, a SciPy sparse matrix or a DataFrame, or where a call says so, a file or a Matrix.
MatrixLike: TypeAlias = Any
# Whatever the API takes for a parameter, which the service checks.
Parameter: TypeAlias = Any
# anndata is optional, so its type cannot be imported.
AnnData: TypeAlias = Any
