"""The setting for this package's linear algebra."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """The matrices are small: more threads gain nothing, and cost twenty times over when cores are busy.

    NumPy is kept quiet too, because bad poses give NaN on their way to a refusal that names the cause.
    """
    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        yield
