"""A whole study."""

import re
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from paleocloud import urls
from paleocloud.study.base import KeyProblem, Section, Whole
from paleocloud.study.design import Design
from paleocloud.study.inputs import FieldSpec, SitesSpec
from paleocloud.study.proxies import ProxiesSpec
from paleocloud.study.reconstruct import Reconstruct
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
    design: Design | None = None
    """A network design."""
    proxies: ProxiesSpec | None = None
    """The proxy records."""
    reconstruct: Reconstruct | None = None
    """A reconstruction. A study has either this or `design`."""
    validation: Validate | None = Field(None, alias="validate")
    """Experiments that measure the result's skill."""

    @model_validator(mode="after")
    def _complete(self) -> "Study":
        if (self.design is None) == (self.reconstruct is None):
            raise KeyProblem(
                "design", "a study has exactly one of [design] and [reconstruct]. Keep or add one"
            )
        if self.reconstruct and self.proxies is None:
            raise KeyProblem("proxies", "missing. Add a [proxies] section with their path")
        for key, needs in (("sites", "design"), ("proxies", "reconstruct")):
            if getattr(self, key) and not getattr(self, needs):
                raise KeyProblem(key, f"only a study with [{needs}] uses it. Remove it")
        if self.design and self.sites is None and not self.design.on_cells(None):
            raise KeyProblem("sites", "missing. Add a [sites] section with the table's path")
        return self

    def public(self) -> dict[str, Any]:
        """Every setting, defaults included, without credentials."""
        return urls.redact_all(self.model_dump(mode="json", exclude_none=True, by_alias=True))

    def inputs(self) -> list[str]:
        """Every file that the study reads."""
        paths = [
            section.path for section in (self.sites, self.design and self.design.mask) if section
        ]
        for spec in self.fields.values():
            paths += [*spec.inputs(), *(spec.control or ()), *filter(None, [spec.climatology])]
        return urls.expand([*paths, *(self.proxies.path if self.proxies else ())])
