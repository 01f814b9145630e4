"""Groups of flags that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

_Command = Callable[..., Any]


def flags_for(name: str, build: Callable[..., object]) -> Callable[[_Command], _Command]:
    """A decorator that replaces a command's parameter `name` with the parameters of `build`."""
    shared = inspect.signature(build).parameters

    def decorate(command: _Command) -> _Command:
        own = [
            p
            for p in inspect.signature(command, eval_str=True).parameters.values()
            if p.name != name
        ]
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]

        @wraps(command)
        def run(**values: Any) -> Any:
            built = build(**{flag: values.pop(flag) for flag in shared})
            return command(**values, **{name: built})

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {p.name: p.annotation for p in parameters}
        return run

    return decorate
