"""Each measurement has a process of its own, so that cold times and peak memory mean what they say."""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

Table = list[list[str]]


def isolated(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the peak memory in GiB, from a new process with no compilation cache."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_memory, function, *arguments).result()


def _with_memory(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    os.environ["JAXBRIDGE_CACHE"] = "off"
    result = function(*arguments)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


def seconds(function: Callable[[], Any]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def warm(function: Callable[[], Any], repeats: int = 5) -> float:
    """The best of several runs, which a noisy machine disturbs least."""
    return min(seconds(function) for _ in range(repeats))
