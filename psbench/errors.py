"""The error for bad input, and help in wording it."""

import difflib
import importlib.util
import os
import traceback
import warnings
from collections.abc import Iterable

from psbench.resources import is_users


class InputError(ValueError):
    """Input that psbench cannot use. The message names the cause and the fix."""


class FailedStart(InputError):
    """The function has no finite value at the start."""


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest ones."""
    spellings = {choice.casefold(): choice for choice in choices}
    nearest = difflib.get_close_matches(name.casefold(), spellings, n=3, cutoff=0.5)
    if nearest:
        hint = "did you mean " + " or ".join(spellings[match] for match in nearest) + "?"
    else:
        listed = list(spellings.values())
        hint = "choose from " + ", ".join(listed[:20]) + (", ..." if len(listed) > 20 else "")
    return InputError(f"unknown {kind} {name!r}; {hint}")


def changed_length(subject: str, noun: str, length: int, first_length: int) -> str:
    return (
        f"{subject} returned {length} {noun}, but {first_length} at x0; "
        "always return as many, with NaN for those that cannot be computed"
    )


def require_extra(module: str, extra: str, purpose: str) -> None:
    """Fail, with the command that mends it, unless an optional package is installed."""
    if importlib.util.find_spec(module) is None:
        raise InputError(
            f"{purpose} needs the package {module}; "
            f'in a checkout of psbench, run: pip install ".[{extra}]"'
        )


def describe(error: BaseException) -> str:
    """An exception and its notes on one line."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    notes = "".join(f" ({note})" for note in getattr(error, "__notes__", ()))
    return " ".join((text + notes).split())


def explain(error: BaseException) -> str:
    """As `describe`, after the innermost place in users' code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if is_users(frame.filename) and frame.filename.endswith(".py")]
    if not own or getattr(error, "_is_placed", False):
        return describe(error)
    return f"{os.path.basename(own[-1].filename)}, line {own[-1].lineno}: {describe(error)}"  # noqa: PTH119


def show_warnings_briefly() -> None:
    """For the command line: one line, with no source code."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"


def blame(error: BaseException, element: int) -> None:
    """Name the element on the exception, and keep the exception's type."""
    element = vars(error).pop("_stacked_element", element)  # one of many in a single call
    vars(error)["element_index"] = element
    number = vars(error).get("constraint_index")
    error.add_note(
        f"raised in element {element}" if number is None else f"raised in constraint {number}"
    )
