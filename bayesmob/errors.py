"""The one error and the one warning that bayesmob raises about users' input."""

import warnings
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """A mistake that the user can correct. The message gives the cause and the remedy."""


class BayesmobWarning(UserWarning):
    """Something the user should know about a result, such as data that was left out."""


def warn(message: str) -> None:
    """Issue a :class:`BayesmobWarning`."""
    warnings.warn(message, BayesmobWarning, stacklevel=3)


def listing(items: Iterable[object], limit: int = 5) -> str:
    """Name the first few items for a message.

    >>> listing("abcd", limit=2)
    "'a', 'b' and 2 more"
    """
    names = [repr(str(item)) for item in items]
    shown = ", ".join(names[:limit])
    return shown if len(names) <= limit else f"{shown} and {len(names) - limit:,} more"


def raise_problems(problems: list[str]) -> None:
    """Raise one error that lists every problem, if there is any."""
    if len(problems) == 1:
        raise InputError(problems[0])
    if problems:
        raise InputError("\n- ".join([f"{len(problems)} problems:", *problems]))


def require_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Refuse an option that is not one of ``allowed``."""
    if not isinstance(value, str) or value not in allowed:
        raise InputError(f"{name} must be one of {listing(allowed, 20)}; got {value!r}.")


def require_level(level: float) -> None:
    """Refuse a confidence level outside (0, 1)."""
    if isinstance(level, str) or not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95; got {level!r}.")
