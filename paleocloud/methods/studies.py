"""Studies, with each section in the model of its method."""

from collections.abc import Sequence

from paleocloud.methods import METHODS, Method, method_named
from paleocloud.prepare.fields.locating import located
from paleocloud.study.base import Choices
from paleocloud.study.load import StudyLike, read_study
from paleocloud.study.model import Study


def choices() -> Choices:
    parts = {(method.section, method.name): method.part("settings") for method in METHODS}
    return {key: (part.Settings, part.Checks) for key, part in parts.items()}


def load_study(study: StudyLike, overrides: Sequence[str] = ()) -> Study:
    return read_study(study, overrides, choices())


def method_of(study: Study) -> Method:
    return method_named(study.settings.TITLE, study.settings.method)


def completed(study: Study, store: str) -> Study:
    """The study with its catalogues searched, and whatever its method takes from published results."""
    fields = {name: located(name, spec) for name, spec in study.fields.items()}
    study = study.model_copy(update={"fields": fields})
    part = method_of(study).part("job")
    return part.completed(study, store) if hasattr(part, "completed") else study
