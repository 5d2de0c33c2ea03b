"""Ensemble network design. Comboul et al. (2015)."""

import xarray as xr

from paleocloud.analyses.design_result import network_dataset, variability
from paleocloud.analyses.job import Job
from paleocloud.analyses.layout import Layout, Model, bootstrap_for
from paleocloud.analyses.problems import ensemble_problem
from paleocloud.analyses.search import Trial, search
from paleocloud.cluster.runner import Runner
from paleocloud.kernels.bootstrap import Bootstrap
from paleocloud.kernels.forms import Form, choose_form
from paleocloud.messages import Notes, counted


def ensemble_job(layout: Layout, seed: int, notes: Notes) -> Job:
    bootstraps = [bootstrap_for(layout.design, model.first, seed) for model in layout.models]
    forms = [_form(layout, *pair) for pair in zip(layout.models, bootstraps, strict=True)]
    first = bootstraps[0]
    samples = (
        counted(first.realisations, "realisation") if first.realisations else "One realisation"
    )
    notes.tell(f"{samples} of {first.size:,} time steps, in the {forms[0].name} form.")

    def run(runner: Runner) -> xr.Dataset:
        trials = [
            Trial(runner.hold("Read fields", ensemble_problem, layout, model), bootstrap, form)
            for model, bootstrap, form in zip(layout.models, bootstraps, forms, strict=True)
        ]
        result = network_dataset(layout, search(trials, layout.rules, runner))
        background = runner.call(
            "Map", variability, layout.models[0].fields[layout.targets[0].field]
        )
        return result.merge(background).assign_attrs(
            form=forms[0].name, realisations=first.realisations
        )

    memory = sum(b.count * form.bytes_each for b, form in zip(bootstraps, forms, strict=True))
    return Job(run, memory, "Use fewer realisations, sites or cells")


def _rows(layout: Layout, model: Model) -> int:
    return sum(1 if t.mean_over else int(model.fields[t.field].valid.sum()) for t in layout.targets)


def _form(layout: Layout, model: Model, bootstrap: Bootstrap) -> Form:
    rules = layout.rules
    return choose_form(
        _rows(layout, model),
        len(rules.cost),
        len(model.first.steps),
        len(rules.existing) + rules.most_picks,
        bootstrap,
        localised=layout.design.localisation_km is not None,
        short=layout.covered(model.first) is not None,
    )
