"""The proxy system model (PSM) that every method has: a record measures its field itself."""

from collections.abc import Sequence

import numpy as np

from paleocloud.kernels.arrays import Bools
from paleocloud.messages import Notes
from paleocloud.observations import units
from paleocloud.observations.records import Records
from paleocloud.prepare.fields.field import Field


class DirectModels:
    """Raw marine records become temperatures first. Records in other units are refused."""

    models_seasons = False
    """Whether the models read each record's season from the field, and so need no `season_shift`."""

    def __init__(
        self,
        remedy: str = "Convert them, or leave them out with proxies.drop (by archive or proxy) or "
        "proxies.exclude (by name).",
    ) -> None:
        self._remedy = remedy

    def keeps_raw(self, records: Records) -> Bools:
        """The records that have a model of their own, which comes before a built-in marine one."""
        return np.zeros(len(records.used), bool)

    def assigned(
        self, records: Records, direct: Bools, fields: Sequence[Field], notes: Notes
    ) -> Records:
        """With each record's `model` and errors. `direct` records are in their field's units."""
        for number, field in enumerate(fields):
            observing = records["field"] == number
            units.require_direct(records, direct | ~observing, field, self._remedy)
            records = units.with_errors(records, observing, notes)
            units.note_assumed_units(records, observing, field, notes)
        return records
