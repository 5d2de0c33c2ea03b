"""What every section of a study file shares."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)
from pydantic_core import to_json

from paleocloud.messages import Notes, listing, suggestion
from paleocloud.remote.storage_options import without_secrets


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


def sections_in(value: Any) -> Iterator[Section]:
    """The sections within a section, a table or a list, at any depth."""
    if isinstance(value, Section | dict):
        value = list(dict(value).values())
    for item in value if isinstance(value, list) else ():
        if isinstance(item, Section):
            yield item
        yield from sections_in(item)


def files_in(section: Section) -> list[str]:
    """The files that the tables within a section name, such as the masks of its regions."""
    return [inner.path for inner in sections_in(section) if hasattr(inner, "path")]


class MethodSection(Section):
    """A section that each method extends. Keys that only other methods have are set aside."""

    TITLE: ClassVar[str]
    _unused: list[str] = PrivateAttr([])

    @model_validator(mode="wrap")
    @classmethod
    def _set_aside(cls, data: Any, handler: Callable[[Any], Self], info: ValidationInfo) -> Self:
        if not isinstance(data, dict):
            return handler(data)
        choices: Choices = info.context or {}
        others = {
            key: field.get_default()
            for sections in choices.values()
            for section in sections
            for key, field in section.model_fields.items()
            if section.TITLE == cls.TITLE and key in data and key not in cls.model_fields
        }
        validated = handler({key: value for key, value in data.items() if key not in others})
        validated._unused = [
            key
            for key, default in others.items()
            if to_json(data[key], fallback=str) != to_json(default)
        ]
        return validated

    def note_unused(self, notes: Notes) -> None:
        if self._unused:
            notes.warn(
                f"This method does not use these keys of [{self.TITLE}]: {listing(self._unused)}."
            )

    def inputs(self) -> list[str]:
        """The files that the section names."""
        return files_in(self)


Choices = Mapping[tuple[str, str], tuple[type[MethodSection], type[MethodSection]]]
"""By section and method, the models of that section and of `[validate]`. A section's first method
is its default. It is the context in which a study is validated."""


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


Each = BeforeValidator(as_list)
Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[Whole, Field(ge=1)]
Years = Annotated[tuple[Whole, Whole], AfterValidator(_in_order)]
Ages = Annotated[tuple[Whole, Whole], AfterValidator(lambda pair: (max(pair), min(pair)))]
Paths = Annotated[
    list[Annotated[str, Field(min_length=1)]], BeforeValidator(as_list), Field(min_length=1)
]


def plain_name(text: str) -> str:
    """A name that is safe as a folder and as a variable's prefix."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,99}", text):
        raise ValueError(f"'{text}' is no name. Use up to 100 letters, digits, - and _")
    return text


Name = Annotated[str, AfterValidator(plain_name)]


class Input(Section):
    """A section that names files."""

    storage_options: Annotated[dict[str, Any], AfterValidator(without_secrets)] | None = None
    """fsspec's options for the section's URLs, such as `{ anon = true }`. Write a secret as
    `"${VARIABLE}"`, to be taken from the environment."""
