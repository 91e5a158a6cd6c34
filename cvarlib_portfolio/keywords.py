"""Declare an option once, as a dataclass's field, for a function, the command and the YAML file."""

from collections.abc import Callable
from dataclasses import field
from functools import wraps
from inspect import signature
from typing import Any, Concatenate, ParamSpec, TypeVar

Keywords = ParamSpec("Keywords")
Options = TypeVar("Options")
Result = TypeVar("Result")


def option(
    metavar: str, text: str, types: tuple[type, ...] = (str,), default: Any = None, **more: Any
) -> Any:
    """Declare an option. `types` are those that YAML may give, and `more` goes to argparse.

    An option with no `metavar` is a switch.
    """
    flag = {"metavar": metavar, "help": text} if metavar else {"action": "store_true", "help": text}
    return field(default=default, metadata={"types": types, "flag": flag | more})


def with_keywords(
    make: Callable[Keywords, Options],
) -> Callable[[Callable[[Any, Options], Result]], Callable[Concatenate[Any, Keywords], Result]]:
    """Let a function of (something, options) take the options' fields as its own arguments."""

    def decorate(function: Callable[[Any, Options], Result]) -> Any:
        own = signature(function)
        first = next(iter(own.parameters.values()))
        public = own.replace(parameters=[first, *signature(make).parameters.values()])

        @wraps(function)
        def call(*args: Any, **keywords: Any) -> Result:
            try:
                given = public.bind(*args, **keywords).arguments
            except TypeError as error:
                raise TypeError(f"{function.__name__}() {error}") from None
            build: Callable[..., Options] = make
            return function(given.pop(first.name), build(**given))

        vars(call)["__signature__"] = public
        return call

    return decorate
