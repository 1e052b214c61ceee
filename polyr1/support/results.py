"""What every result has in common."""

from collections.abc import Mapping
from dataclasses import asdict, is_dataclass
from typing import TYPE_CHECKING, Any

from polyr1.support.display import Report


class BaseResult(Report):
    """An answer of polyr1. It prints as a few plain lines, and renders in Jupyter.

    Attributes:
        status: One word for what was shown.
        reason: What the status leaves open, and what to try. It is often empty.
    """

    if TYPE_CHECKING:  # a subclass may store these, or compute them when asked

        @property
        def status(self) -> str: ...
        @property
        def reason(self) -> str: ...

    def to_dict(self) -> dict[str, Any]:
        """Return the status, the reason and the other fields, in the types that JSON has."""
        return json_types({"status": self.status, "reason": self.reason} | self._fields())

    def _fields(self) -> dict[str, Any]:
        """Return what `to_dict` gives besides the status and the reason."""
        return {}

    def _named(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names}


def json_types(value: Any) -> Any:
    """Turn arrays and complex numbers into lists, dataclasses into dicts, and symbols into text."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) is complex:
        return [value.real, value.imag]
    if isinstance(value, Mapping):
        return {str(key): json_types(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_types(item) for item in value]
    if is_dataclass(value) and not isinstance(value, type):
        return json_types(asdict(value))
    return json_types(value.tolist()) if hasattr(value, "tolist") else str(value)
