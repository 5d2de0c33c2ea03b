"""A whole study."""

from typing import Annotated, Any

from pydantic import Field, model_validator

from paleocloud import urls
from paleocloud.messages import redact_all
from paleocloud.study.base import KeyProblem, Name, Section, Whole
from paleocloud.study.design import Design
from paleocloud.study.inputs import FieldSpec, SitesSpec
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.proxies import ProxiesSpec
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import Validate


class Study(Section):
    """The top level of a study file."""

    name: Name
    """Letters, digits, - and _. Results are published under it."""
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 0
    """Fixes every random draw."""
    fields: dict[Name, FieldSpec] = {}
    """Climate fields, by name."""
    sites: SitesSpec | None = None
    """The site table."""
    design: Design | None = None
    """A network design."""
    proxies: ProxiesSpec | None = None
    """The proxy records."""
    pollen: PollenSpec | None = None
    """Taxon presences, in place of `proxies`."""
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
        if not self.fields and not (self.reconstruct and self.reconstruct.method == "space-time"):
            raise KeyProblem("fields", "missing. Add a [fields.NAME] section with its path")
        if self.reconstruct and (self.proxies is None) == (self.pollen is None):
            raise KeyProblem(
                "proxies",
                "a reconstruction has exactly one of [proxies] and [pollen]. Keep or add one",
            )
        for key, needs in (
            ("sites", "design"),
            ("proxies", "reconstruct"),
            ("pollen", "reconstruct"),
        ):
            if getattr(self, key) and not getattr(self, needs):
                raise KeyProblem(key, f"only a study with [{needs}] uses it. Remove it")
        if self.design and self.sites is None and not self.design.on_cells(None):
            raise KeyProblem("sites", "missing. Add a [sites] section with the table's path")
        return self

    def public(self) -> dict[str, Any]:
        """Every setting, defaults included, without credentials."""
        return redact_all(self.model_dump(mode="json", exclude_none=True, by_alias=True))

    def inputs(self) -> list[str]:
        """Every file that the study reads."""
        masks = (method.mask for method in (self.design, self.reconstruct) if method)
        paths = [section.path for section in (self.sites, *masks) if section]
        paths += [self.pollen.fossil, self.pollen.modern] if self.pollen else []
        for spec in self.fields.values():
            paths += [*spec.inputs(), *(spec.control or ()), *filter(None, [spec.climatology])]
        return urls.expand([*paths, *(self.proxies.path if self.proxies else ())])
