"""A float's bits as an integer, and back. NumPy's `view` takes Numba far longer to compile."""

from typing import Any

import numpy as np
from numba import config, types
from numba.extending import intrinsic


def _cast(source: Any, target: Any) -> Any:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return lambda value: np.array(value, source.name).view(target.name)[()]

    def typed(context: Any, value: Any) -> Any:
        def code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), code

    return intrinsic(typed)


bits_of, number_of = _cast(types.float64, types.int64), _cast(types.int64, types.float64)
