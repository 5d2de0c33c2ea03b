"""A whole study."""

from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    Field,
    PrivateAttr,
    SerializeAsAny,
    ValidationInfo,
    field_validator,
    model_validator,
)

from paleocloud.messages import redact_all, suggestion
from paleocloud.remote import urls
from paleocloud.study.base import Choices, KeyProblem, Name, Section, Whole, sections_in
from paleocloud.study.design import Design
from paleocloud.study.inputs import FieldSpec, SitesSpec
from paleocloud.study.masks import ArrayMask
from paleocloud.study.pollen import PollenSpec
from paleocloud.study.proxies import ProxiesSpec
from paleocloud.study.reconstruct import Reconstruct
from paleocloud.study.validate import Validate

if TYPE_CHECKING:
    import xarray as xr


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
    design: SerializeAsAny[Design] | None = None
    """A network design."""
    proxies: ProxiesSpec | None = None
    """The proxy records."""
    pollen: PollenSpec | None = None
    """Pollen samples, in place of `proxies`."""
    reconstruct: SerializeAsAny[Reconstruct] | None = None
    """A reconstruction. A study has either this or `design`."""
    validation: SerializeAsAny[Validate] | None = Field(None, alias="validate")
    """Experiments that measure the result's skill."""

    _given: Any = PrivateAttr(None)

    @field_validator("design", "reconstruct", mode="before")
    @classmethod
    def _of_its_method(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, dict):
            return data
        choices: Choices = info.context or {}
        names = [name for section, name in choices if section == info.field_name]
        name = data.get("method", names[0])
        if name not in names:
            raise KeyProblem("method", f"{name!r} is not known. {suggestion(str(name), names)}")
        settings, _ = choices[str(info.field_name), name]
        return settings.model_validate(data | {"method": name}, context=choices)

    @field_validator("validation", mode="before")
    @classmethod
    def _of_the_method(cls, data: Any, info: ValidationInfo) -> Any:
        settings = info.data.get("design") or info.data.get("reconstruct")
        if settings is None or data is None:
            return None  # the section's own fault is reported
        choices: Choices = info.context or {}
        _, checks = choices[settings.TITLE, settings.method]
        return checks.model_validate(data, context=choices)

    @model_validator(mode="after")
    def _complete(self) -> "Study":
        if (self.design is None) == (self.reconstruct is None):
            raise KeyProblem(
                "design", "a study has exactly one of [design] and [reconstruct]. Keep or add one"
            )
        if not self.fields and self.settings.needs_fields:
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
        if any(isinstance(section, ArrayMask) for section in sections_in(self)):
            raise KeyProblem(
                "mask",
                "a study is kept with its result, so its masks must be files. Save the array with "
                "to_netcdf, and give its path",
            )
        return self

    @property
    def settings(self) -> Design | Reconstruct:
        """The section of the study's method."""
        section = self.design or self.reconstruct
        assert section
        return section

    @property
    def given(self) -> "xr.Dataset | None":
        """The published result that the study builds on, once it has been found."""
        return self._given

    def building_on(self, result: "xr.Dataset") -> "Study":
        study = self.model_copy()
        study._given = result
        return study

    def public(self) -> dict[str, Any]:
        """Every setting, defaults included, without credentials."""
        return redact_all(self.model_dump(mode="json", exclude_none=True, by_alias=True))

    def inputs(self) -> list[str]:
        """Every file that the study reads."""
        sections = (self.sites, self.settings, self.pollen, self.proxies)
        paths = [path for section in sections if section for path in section.inputs()]
        for spec in self.fields.values():
            paths += [*spec.inputs(), *(spec.control or ()), *filter(None, [spec.climatology])]
        return urls.expand(paths)
