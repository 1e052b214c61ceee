"""Keeping to a deadline around steps that cannot be interrupted, by not starting them."""

from polyr1.support.options import more_time
from polyr1.support.resources import GRACE_SECONDS, Deadline, OutOfTime, checkpoint


def product_seconds(multiplications: float) -> float:
    """Estimate the time of a product of matrices, on one slow core."""
    return 1e-10 * multiplications


def spectrum_seconds(side: int) -> float:
    """Estimate the time of an eigendecomposition, or of a proof about an eigenvalue."""
    return product_seconds(4 * side**3)


def has_time(deadline: Deadline, seconds: float) -> bool:
    """Return whether a step of this length would end in time."""
    return seconds < deadline.remaining + GRACE_SECONDS and not is_overdue()


def require_time(deadline: Deadline, seconds: float) -> None:
    """Raise `OutOfTime` ahead of a step that would not end in time."""
    if not has_time(deadline, seconds):
        raise OutOfTime(f"time ran out; {more_time()}")


def is_overdue() -> bool:
    """Return whether an enforced deadline has passed, for a loop that can stop where it is."""
    try:
        checkpoint()
    except OutOfTime:
        return True
    return False
