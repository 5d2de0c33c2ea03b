"""Which member of one field is the same run as which of another."""

import re
from collections.abc import Sequence
from itertools import takewhile

from paleocloud.messages import InputError, Notes, counted, listing
from paleocloud.prepare.fields.field import Field

_OF_THE_FILE = re.compile(  # CMIP's tables, grid labels and spans of dates
    r"(?<![^_.])(?:(?:a|o|l|li|oi|si|e)(?:mon|clim|yr|day)|g[nrm]\d?[agz]?|\d{4,8}-\d{4,8}(?:-clim)?)(?![^_.])"
)


def paired(ensembles: Sequence[Sequence[Field]], notes: Notes) -> list[Sequence[Field]]:
    """Every field's members in the order of the first's."""
    return [_in_order_of(ensembles[0], ensemble, notes) for ensemble in ensembles]


def _in_order_of(first: Sequence[Field], second: Sequence[Field], notes: Notes) -> Sequence[Field]:
    names = [[member.member for member in ensemble] for ensemble in (first, second)]
    if names[0] == names[1]:
        return second
    fields = f"{first[0].name} and {second[0].name}"
    options = [names, list(map(_words, names)), list(map(_cores, names))]
    ours, theirs = max(options, key=lambda keys: len(set(keys[0]) & set(keys[1])))
    if len(set(ours)) == len(ours) and sorted(ours) == sorted(theirs):
        ordered = [second[theirs.index(key)] for key in ours]
        notes.tell(f"The members of {fields} are paired by name: {_pairs(first, ordered)}.")
        return ordered
    numbered = [all(name.isdecimal() for name in labels) for labels in names]
    unnamed = any(numbered) and not set(names[0]) & set(names[1])
    counted_off = all(numbered) and any(
        labels == [str(i + 1) for i in range(len(labels))] for labels in names
    )
    if len(first) == len(second) and (unnamed or counted_off):
        notes.warn(f"The fields' members are paired in order: {_pairs(first, second)}.")
        return second
    causes = [
        f"{ensemble[0].name} has {counted(len(ensemble), 'member')}"
        + (f", with no single partner for {listing(alone, 5)}" if alone else "")
        for ensemble, keys, others in ((first, ours, theirs), (second, theirs, ours))
        for alone in [
            [
                m.member
                for m, key in zip(ensemble, keys, strict=True)
                if (keys.count(key), others.count(key)) != (1, 1)
            ]
        ]
    ]
    raise InputError(
        f"reconstruct.field: the members of {fields} cannot be paired: {'; '.join(causes)}. Give "
        "both fields the same members, with names that differ only by the variable."
    )


def _pairs(first: Sequence[Field], second: Sequence[Field]) -> str:
    return listing((f"{a.member}+{b.member}" for a, b in zip(first, second, strict=True)), 40)


def _words(names: list[str]) -> list[str]:
    """Each name without the words that all have, such as the variable."""
    words = [re.findall(r"[^\W_]+", _OF_THE_FILE.sub("", name.lower())) for name in names]
    common = set.intersection(*map(set, words))
    return [" ".join(word for word in parts if word not in common) for parts in words]


def _cores(names: list[str]) -> list[str]:
    """Each name without the start and the end that all have, for names not made of words."""
    start, end = _alike(names), _alike([name[::-1] for name in names])
    return [name[start : len(name) - end].lower() for name in names]


def _alike(names: list[str]) -> int:
    """How many letters all names start with."""
    return len(list(takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))))
