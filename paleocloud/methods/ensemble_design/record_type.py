"""The reconstruction's records that a design's new ones are like, and where such records are found."""

import numpy as np
import xarray as xr

from paleocloud.analysis.design.habitat import Habitat
from paleocloud.kernels.arrays import Bools
from paleocloud.messages import InputError, Notes, listing, suggestion
from paleocloud.methods.ensemble_design.settings import Settings
from paleocloud.observations.observed_fields import realm_of_record
from paleocloud.observations.preparing import any_spelling, kinds_of
from paleocloud.prepare.fields import geography
from paleocloud.prepare.records.choosing import plain_word


def records_like(settings: Settings, result: xr.Dataset, notes: Notes) -> Bools:
    """The records in use that `proxy_type` names: of several archives or species, the commonest."""
    used, wanted = result["record_used"].values, settings.proxy_type
    if not wanted:
        return np.zeros(len(used), bool)
    if settings.noise:
        raise InputError("design.proxy_type: the records' error is set too. Keep one.")
    types, archives = _words(result, "proxy_type"), _words(result, "archive")
    kinds = kinds_of(types, _words(result, "species"))
    named = used & _named(wanted, types, kinds, archives)
    if not named.any():
        known = sorted({*kinds[used], *archives[used]} - {""})
        remedy = suggestion(wanted, known) if known else "Its records state none; set design.error."
        raise InputError(
            f"design.proxy_type: the reconstruction has no record of '{wanted}'. {remedy}"
        )
    groups = _plain(archives) + "/" + kinds
    names, first, counts = np.unique(groups[named], return_index=True, return_counts=True)
    titles = [title.strip() for title in (archives + " " + kinds)[named][first]]
    chosen = counts.argmax()
    notes.tell(f"New records are like the reconstruction's {counts[chosen]:,} of {titles[chosen]}.")
    if others := titles[:chosen] + titles[chosen + 1 :]:
        notes.tell(f"'{wanted}' also matches these, which proxy_type can name: {listing(others)}.")
    return named & (groups == names[chosen])


def _named(wanted: str, types: np.ndarray, kinds: np.ndarray, archives: np.ndarray) -> Bools:
    """The records of a type ('d18O'), of an archive ('coral'), or of both ('coral d18O')."""

    def of_type(text: str) -> Bools:
        same_kind = np.array([text.casefold() == kind.casefold() for kind in kinds])
        if (same_kind & (kinds != types)).any():  # it ends in a species
            return same_kind
        return same_kind | (any_spelling(types) == any_spelling(np.array([text])))

    words, plain_archives = wanted.split(), _plain(archives)
    for count in range(len(words), 0, -1):
        named = (plain_archives == plain_word(" ".join(words[:count]))) & (archives != "")
        if named.any() and words[count:]:
            named &= of_type(" ".join(words[count:]))
        if named.any():
            return named
    # Types are matched loosely, so 'coral d18O' would otherwise match the δ18O of ice.
    other_realm = {"sea": "air", "air": "sea"}.get(_realm_of_archive(wanted))
    return of_type(wanted) & [_realm_of_archive(archive) != other_realm for archive in archives]


def _realm_of_archive(words: str) -> str:
    return realm_of_record("", words, "")


def habitat_of(result: xr.Dataset, like: Bools, notes: Notes) -> Habitat | None:
    """The archive decides before the proxy: pollen tells of the air, but its core may be marine."""
    if not like.any():
        return None
    archives, first = _words(result, "archive"), like.argmax()
    lat, lon = result["record_lat"].values, result["record_lon"].values
    realm = _realm_of_archive(archives[first])
    if not realm:
        proxy_type, species = (_words(result, key)[first] for key in ("proxy_type", "species"))
        realm = realm_of_record(proxy_type, archives[first], species)
        # A type alone can mislead, as δ18O does if it is of ice, so the records' places must agree.
        if np.mean(geography.at_sea(lat[like], lon[like]) == (realm == "sea")) < 0.5:
            realm = ""
    if not realm:
        notes.tell(
            "Nothing says whether such records are found on land or at sea, so no cell is ruled "
            "out for that. design.mask can rule some out."
        )
        return None
    of_archive = (_plain(archives) == plain_word(archives[first])) & (archives != "")
    known = like | (of_archive & result["record_used"].values)
    return Habitat("sea" if realm == "sea" else "land", lat[known], lon[known])


def _words(result: xr.Dataset, key: str) -> np.ndarray:
    """Older results lack some of these."""
    if f"record_{key}" not in result:
        return np.full(result.sizes["record"], "", object)
    return result[f"record_{key}"].values.astype(object)


def _plain(words: np.ndarray) -> np.ndarray:
    return np.array(list(map(plain_word, words)), object)
