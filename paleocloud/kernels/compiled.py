"""numba for loops in modules that every run imports. Importing numba itself would delay them all."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def on_first_call(
    **options: Any,
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """As `numba.njit`, for a function that only Python calls."""

    def decorate(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @cache
        def compiled() -> Any:
            import numba

            return numba.njit(cache=True, nogil=True, **options)(function)

        @wraps(function)
        def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
            return compiled()(*args, **kwargs)

        return call

    return decorate
