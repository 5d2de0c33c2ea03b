"""What every section of a study file shares."""

import re
from typing import Annotated, Any, ClassVar, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from paleocloud.messages import Notes, listing, suggestion


class KeyProblem(ValueError):
    """A problem with one key of a section."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise KeyProblem(key, f"unknown key. {suggestion(key, known)}")
        return data

    def without(self, keys: set[str]) -> tuple[Self, list[str]]:
        """The section with `keys` at their defaults, and those of them that were not."""
        defaults = {key: type(self).model_fields[key].get_default() for key in keys}
        return self.model_copy(update=defaults), [key for key in self.changed() if key in keys]

    def changed(self) -> list[str]:
        """The keys that differ from their defaults."""
        fields = type(self).model_fields
        return [key for key, field in fields.items() if getattr(self, key) != field.get_default()]


class MethodSection(Section):
    """A section with keys that only some methods use: `FOR` lists them under those methods."""

    TITLE: ClassVar[str]
    FOR: ClassVar[dict[tuple[str, ...], tuple[str, ...]]]

    def for_method(self, method: str, notes: Notes) -> Self:
        """Without the keys that `method` has no use for, and with a warning if any were set."""
        section, ignored = self.without(
            {key for methods, keys in self.FOR.items() if method not in methods for key in keys}
        )
        if ignored:
            notes.warn(
                f"This method does not use these keys of [{self.TITLE}]: {listing(ignored)}."
            )
        return section


def as_list(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def _in_order(pair: tuple[int, int]) -> tuple[int, int]:
    if pair[0] > pair[1]:
        raise ValueError(f"{pair[0]} is after {pair[1]}. Give the first year, then the last")
    return pair


Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1)]
Years = Annotated[tuple[Whole, Whole], AfterValidator(_in_order)]
Paths = Annotated[
    list[Annotated[str, Field(min_length=1)]], BeforeValidator(as_list), Field(min_length=1)
]


def plain_name(text: str) -> str:
    """A name that is safe as a folder and as a variable's prefix."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,99}", text):
        raise ValueError(f"'{text}' is no name. Use up to 100 letters, digits, - and _")
    return text


Name = Annotated[str, AfterValidator(plain_name)]
