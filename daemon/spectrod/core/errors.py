"""The error that every front turns into a reply, and the wording of validation mistakes."""

import difflib
from collections.abc import Iterable, Sequence
from typing import TypedDict

from pydantic import ValidationError
from pydantic_core import ErrorDetails

_MOST_MISTAKES = 10
_SECRET_WORDS = ("password", "token", "url")
_EXPECTED = {
    **dict.fromkeys(("tuple_type", "list_type"), "expected a list, in [ ]"),
    **dict.fromkeys(("dict_type", "model_type"), "expected a table of keys and values"),
    "path_type": "expected a path, in quotes",
}


class ErrorFields(TypedDict):
    code: str
    message: str


class Refusal(Exception):
    """Something asked of the daemon was not done. `code` is for programs, the text for people."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(message)
        self.code = code

    def as_dict(self) -> ErrorFields:
        return {"code": self.code, "message": str(self)}


def choices(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    names = sorted(known)
    # Comparing with thousands of names would hold up the event loop.
    near = names if len(names) < 500 else [n for n in names if n[:2] == name[:2]][:500]
    if close := difflib.get_close_matches(name[:100], near, n=1):
        return f"did you mean {close[0]!r}?"
    return f"expected one of: {', '.join(names[:40])}" if names else "none is defined"


def mistakes(error: ValidationError, prefix: Sequence[str] = ()) -> list[str]:
    """`key.path: what was expected`, for each mistake."""
    return [_mistake(details, prefix) for details in own_errors(error)]


def own_errors(error: ValidationError) -> list[ErrorDetails]:
    """Without pydantic's complaint that a list is too short for lack of its wrong items."""
    found = error.errors()[:_MOST_MISTAKES]
    within = {details["loc"][:-1] for details in found}
    return [each for each in found if each["type"] != "too_short" or each["loc"] not in within]


def _mistake(details: ErrorDetails, prefix: Sequence[str]) -> str:
    key = ""
    for part in (*prefix, *details["loc"]):
        if isinstance(part, int):
            key += f"[{part}]"
        elif "[" not in part:  # pydantic names a union's branches and a table's keys in brackets
            key += f".{part[:64]}" if key else part[:64]
    if details["type"] == "missing":
        is_item = details["loc"] and isinstance(details["loc"][-1], int)
        text = "the list is too short" if is_item else "this key is required"
    elif details["type"] == "extra_forbidden":
        text = "unknown key"
    elif details["type"] == "value_error":
        text = details["msg"].removeprefix("Value error, ")
    else:
        text = _EXPECTED.get(details["type"], details["msg"]).replace("Input should be", "expected")
        value = details["input"]
        if isinstance(value, str | int | float) and not any(w in key for w in _SECRET_WORDS):
            text += f", got {repr(value)[:60]}"
    return f"{key}: {text}" if key else text
