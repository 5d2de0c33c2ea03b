"""A whole study."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from paleocloud import urls
from paleocloud.study.base import KeyProblem, Section, Whole
from paleocloud.study.design import Design
from paleocloud.study.inputs import FieldSpec, SitesSpec
from paleocloud.study.validate import Validate


def plain_name(text: str) -> str:
    """A name that is safe as a folder and as a variable's prefix."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_-]{0,99}", text):
        raise ValueError(f"'{text}' is no name. Use up to 100 letters, digits, - and _")
    return text


Name = Annotated[str, AfterValidator(plain_name)]


class Study(Section):
    """The top level of a study file."""

    name: Name
    """Letters, digits, - and _. Results are published under it."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Fixes every random draw."""
    fields: Annotated[dict[Name, FieldSpec], Field(min_length=1)]
    """Climate fields, by name."""
    sites: SitesSpec | None = None
    """The site table."""
    design: Design
    """The network design."""
    validation: Validate | None = Field(None, alias="validate")
    """Experiments that measure the result's skill."""

    @model_validator(mode="after")
    def _complete(self) -> "Study":
        if self.sites is None and not self.design.on_cells(None):
            raise KeyProblem("sites", "missing. Add a [sites] section with the table's path")
        return self

    def public(self) -> dict[str, Any]:
        """Every setting, defaults included, without credentials."""
        return urls.redact_all(self.model_dump(mode="json", exclude_none=True, by_alias=True))

    def tables(self) -> list[str]:
        """The inputs that are not fields."""
        return [section.path for section in (self.sites, self.design.mask) if section]
