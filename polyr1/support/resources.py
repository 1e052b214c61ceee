"""Limits on memory, time and threads, and settings that are put back afterwards."""

import math
import os
import pickle
import subprocess
import sys
import threading
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from polyr1.errors import LimitError
from polyr1.support.arrays import positive_number
from polyr1.support.options import more_time

Item = TypeVar("Item")

GIGABYTE = 2**30
DEFAULT_SECONDS = 60  # for a search that could go on without end
GRACE_SECONDS = 0.4  # past a deadline, to check what a solver has just returned
PRODUCT_SECONDS = 1e-10  # for each multiplication in a product of matrices, on one slow core
LONGEST_WAIT = 1e6  # seconds; the system cannot time a much longer one


def memory_limit() -> float:
    """Return the bytes that one computation may take: half the machine's, and at most 8 GB."""
    try:
        return min(8 * GIGABYTE, os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2)
    except (AttributeError, ValueError, OSError):
        return 4 * GIGABYTE


def require_memory(size: float, what: str, remedy: str) -> None:
    """Refuse a computation of `size` bytes before it starts, if it is past the limit."""
    if size > memory_limit():
        raise LimitError(
            f"{what} needs about {min(size, 10**300) / GIGABYTE:.3g} GB of memory, past the "
            f"limit of {memory_limit() / GIGABYTE:.3g} GB; {remedy}"
        )


class Deadline:
    """A moment some seconds from now, or never."""

    def __init__(self, seconds: float | None = None) -> None:
        span = math.inf if seconds is None else positive_number(seconds, "time_limit")
        self._end = time.monotonic() + span

    @property
    def remaining(self) -> float:
        """The seconds left."""
        return max(0.0, self._end - time.monotonic())

    @property
    def passed(self) -> bool:
        """Whether the time is up."""
        return self.remaining == 0

    def within(self, seconds: float) -> "Deadline":
        """Return the earlier of this deadline and one `seconds` from now."""
        return Deadline(max(1e-9, min(seconds, self.remaining)))

    @contextmanager
    def enforced(self) -> Iterator[None]:
        """Make `checkpoint` raise soon after this deadline, in code that takes no deadline."""
        token = _cutoff.set(min(_cutoff.get(), self._end + GRACE_SECONDS))
        try:
            yield
        finally:
            _cutoff.reset(token)


class Pace:
    """Tells an iteration to stop when its next step would end past the deadline."""

    def __init__(self, deadline: Deadline) -> None:
        self._deadline, self._last = deadline, math.inf
        self.has_stopped = False

    def must_stop(self) -> bool:
        """Ask once in each step. The next is expected to take as long as the last."""
        now = time.monotonic()
        step, self._last = max(0.0, now - self._last), now
        self.has_stopped = self._deadline.remaining <= step
        return self.has_stopped


class OutOfTime(LimitError):
    """An enforced deadline has passed. Whoever enforced it returns the best so far."""


_cutoff: ContextVar[float] = ContextVar("cutoff", default=math.inf)


def checkpoint() -> None:
    """Leave a long computation whose enforced deadline has passed."""
    if time.monotonic() > _cutoff.get():
        raise OutOfTime(f"time ran out; {more_time()}")


def seconds_left() -> float:
    """Return the time until `checkpoint` raises, for a library that keeps its own clock."""
    return _cutoff.get() - time.monotonic()


def spectrum_seconds(side: int) -> float:
    """Estimate the time of an eigendecomposition, or of a verified bound on an eigenvalue."""
    return PRODUCT_SECONDS * 4 * side**3


def require_time(seconds: float) -> None:
    """Stop ahead of a step that cannot be interrupted and would pass the enforced deadline."""
    if seconds > seconds_left():
        raise OutOfTime(f"time ran out; {more_time()}")


def until_deadline(items: Iterable[Item]) -> Iterator[Item]:
    """Yield the items, with a `checkpoint` before each."""
    for item in items:
        checkpoint()
        yield item


def python_command(code: str) -> list[str] | None:
    """Return the command that runs code in a child with our modules; None without an interpreter.

    The child ignores Ctrl-C, since the parent then kills it.
    """
    if not sys.executable or getattr(sys, "frozen", False):
        return None
    start = "import sys; sys.path[:] = sys.argv[1:]; import signal; "
    start += "signal.signal(signal.SIGINT, signal.SIG_IGN); "
    paths = str(Path(__file__).parents[2]), *filter(None, sys.path)
    return [sys.executable, "-c", start + code, *paths]


def in_child_process(function: Callable[[Any], Item], argument: Any) -> Item:
    """Call a function that has no checkpoints in a child, which an enforced deadline kills."""
    command = python_command(
        "import pickle; f, x = pickle.load(sys.stdin.buffer); pickle.dump(f(x), sys.stdout.buffer)"
    )
    if command:
        request, wait = pickle.dumps((function, argument)), min(seconds_left(), LONGEST_WAIT)
        with suppress(OSError, subprocess.SubprocessError):
            child = subprocess.run(
                command, input=request, capture_output=True, timeout=wait, check=True
            )
            return pickle.loads(child.stdout)
    checkpoint()
    return function(argument)  # no child could do it


class Borrowed:
    """Settings of the whole process, changed while any thread needs them and then put back.

    Threads that each saved and restored a setting would restore one another's changes.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._changed: set[Hashable] = set()
        self._undo = ExitStack()

    @contextmanager
    def __call__(self, change: Callable[[], Any], key: Hashable = None) -> Iterator[None]:
        """Enter the context `change()`, once for each key, until the last user leaves."""
        with self._lock:
            self._users += 1
        try:
            with self._lock:
                if key not in self._changed:
                    self._undo.enter_context(change())
                    self._changed.add(key)
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._changed.clear()
                    self._undo.close()


_blas_threads, _warning_filters = Borrowed(), Borrowed()


@contextmanager
def one_thread() -> Iterator[None]:
    """Run BLAS on one thread.

    NumPy, SciPy and CVXOPT each bring a BLAS, and their idle threads spin. When calls on small
    matrices alternate between them, that costs several times the work itself.
    """
    loaded = tuple(name in sys.modules for name in ("scipy.linalg", "cvxopt", "scs"))
    with ExitStack() as stack:
        for blas in _blas_libraries(loaded):
            stack.enter_context(_blas_threads(partial(_restoring, blas), key=blas.filepath))
            if blas.internal_api == "mkl" or getattr(blas, "threading_layer", "") == "openmp":
                stack.enter_context(_restoring(blas))  # these may keep a count for each thread
            _set_threads(blas, 1)
        yield


@cache
def _blas_libraries(loaded: tuple[bool, ...]) -> list[Any]:
    # Finding the libraries takes milliseconds, so look again only when another was imported.
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def _restoring(blas: Any) -> Iterator[None]:
    count = blas.get_num_threads()
    try:
        yield
    finally:
        _set_threads(blas, count)


def _set_threads(blas: Any, count: int) -> None:
    if blas.get_num_threads() != count:
        blas.set_num_threads(count)
        # Recent threadpoolctl would ignore every other thread, even the one that restores.
        if hasattr(blas, "clear_controlling_thread"):
            blas.clear_controlling_thread()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the warnings of this thread. Unlike `catch_warnings`, it is safe in threads."""
    token = _is_quiet.set(True)
    try:
        with _warning_filters(_ignoring_quiet_threads):
            yield
    finally:
        _is_quiet.reset(token)


_is_quiet: ContextVar[bool] = ContextVar("is_quiet", default=False)


class _MatchesWhenQuiet(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _is_quiet.get()


class _Silenced(Warning, metaclass=_MatchesWhenQuiet):
    """A filter on this category matches every warning of a quiet thread, and no other."""


@contextmanager
def _ignoring_quiet_threads() -> Iterator[None]:
    original = warnings.filters
    warnings.filters = [("ignore", None, _Silenced, None, 0), *original]
    try:
        yield
    finally:
        warnings.filters = original
