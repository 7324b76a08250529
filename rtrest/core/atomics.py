"""Memory ordering for the counters that an audio callback shares with other threads."""

from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from rtrest.core.jit import kernel


@intrinsic
def fence(_typing_context: Any) -> Any:
    """Emit a memory fence. ARM needs one between writing a ring's data and its index."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.fence("seq_cst")
        return context.get_dummy_value()

    return numba.void(), generate


@kernel
def load(counter: np.ndarray) -> int:
    """Return a counter's value. The data that it counts can safely be read afterwards."""
    fence()
    value = counter[0]
    fence()
    return value


@kernel
def barrier() -> None:
    """Issue a memory fence from Python code that reads or writes a ring."""
    fence()
