"""Keeps LAPACK to one thread while a sweep has a block on every core.

OpenBLAS shares even a small eigenproblem among threads, which then spin as they wait for cores that are taken. That
made a sweep over damaged beams up to ten times dearer.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
# The limit is the whole process's. The first thread sets it, and the last restores the user's own.
_users, _limit = 0, None


@contextlib.contextmanager
def one_blas_thread() -> Iterator[None]:
    global _users, _limit
    with _lock:
        _users += 1
        # JAX takes LAPACK from SciPy, and loads it only for a program that needs it.
        if _limit is None and "scipy.linalg" in sys.modules:
            _limit = _libraries().limit(limits=1, user_api="blas")
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users and _limit is not None:
                _limit.restore_original_limits()
                _limit = None


@functools.cache
def _libraries() -> "ThreadpoolController":
    """Finding them takes milliseconds. Another thread may still be importing SciPy's, so that is awaited."""
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
