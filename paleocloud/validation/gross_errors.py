"""What the Bayesian methods say of records that disagree grossly with the rest."""

import numpy as np
import xarray as xr

from paleocloud.analysis.labels import labelled
from paleocloud.kernels.arrays import Floats
from paleocloud.messages import Notes, counted, listing
from paleocloud.observations.records import Records

LOW_WEIGHT = 0.3  # that of a lone value 3.6 errors away
_MOST_NAMED = 30


def record_weights(records: Records, weights: Floats, errors: str, notes: Notes) -> xr.Dataset:
    """Warn of the records with little weight, and give `record_weight` under Student-t errors.

    `weights`, (record in use,), are posterior means. Under Gaussian `errors` they are what
    `student_t.expected_weights` makes of the records' misfits.
    """
    low = np.argsort(weights, kind="stable")[: (weights < LOW_WEIGHT).sum()]
    names, count = records["record"][records.used][low], counted(len(low), "record")
    if errors == "gaussian":
        if len(low):
            notes.warn(
                f"Possible gross errors, far from what the prior and the other records allow, in "
                f"{count}: {listing(names, _MOST_NAMED)}. Under Gaussian errors each pulls the field "
                'towards it. Check them, or set reconstruct.errors = "student-t".'
            )
        return xr.Dataset()
    if len(low):
        weighed = (
            f"{name} ({weight:.2f})" for name, weight in zip(names, weights[low], strict=True)
        )
        notes.warn(
            f"Student-t errors down-weighted {count} to under {LOW_WEIGHT} of the usual weight: "
            f"{listing(weighed, _MOST_NAMED)}. The result's record_weight has them all."
        )
    what = "factor on the precision of the record's error; about 1 unless it is an outlier"
    return xr.Dataset({"record_weight": labelled("record", records.along_all(weights), what, "1")})
