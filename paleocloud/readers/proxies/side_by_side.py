"""Which time and which error go with one of several series that stand side by side."""

import itertools

from paleocloud.messages import Notes
from paleocloud.readers.proxies.error_words import unnumbered
from paleocloud.readers.proxies.headings import Offer, qualifiers, quoted, stem
from paleocloud.readers.tables.header import heading_key


def own_times(offer: Offer, dated: list[str], value: str) -> list[str]:
    """Of the `dated` columns, those that go with this series."""
    value_words = set(stem(value)) - {"mean", "median"}
    if named := [h for h in dated if qualifiers(h) and qualifiers(h) <= value_words]:
        return named
    order = list(offer.units)
    repeats = [h for h in dated if _family(h) == _family(dated[0])]
    places = [order.index(h) for h in repeats]
    if len(repeats) < 2 or not all(
        any(map(offer.could_be_value, order[a:b])) for a, b in itertools.pairwise(places)
    ):
        return dated
    earlier = sum(place < order.index(value) for place in places)
    trailing = not any(map(offer.could_be_value, order[places[-1] :]))
    return [repeats[min(max(earlier - 1 + trailing, 0), len(repeats) - 1)]]


def _family(heading: str) -> str:
    return heading_key(unnumbered(heading)).rstrip("0123456789")


def linked_time(offer: Offer, linked: str, value: str, notes: Notes) -> str:
    """The time that a series links to, unless only a namesake of that is filled in the same rows.

    Programs that write LiPD link every column of a table to one time, though it may hold two cores.
    """
    namesakes = [h for h in offer.units if unnumbered(h) == unnumbered(linked)]
    if len(namesakes) == 1:
        return linked
    fitting = [h for h in namesakes if offer.filled(h) == offer.filled(value)]
    if linked in fitting or len(fitting) != 1:
        return linked
    notes.warn(
        f"{offer.where}: '{value}' links to the time '{linked}', but is filled in the same rows as "
        f"'{fitting[0]}', which was used. Set `columns.age` or `columns.year` to choose."
    )
    return fitting[0]


def like_series(offer: Offer, value: str) -> list[str]:
    """The series in a table, this one among them, to which one kind of error could belong."""
    return [
        h
        for h in offer.units
        if h == value
        or (
            (
                offer.agree_in_units(h, value)
                or (offer.is_temperature(h) and offer.is_temperature(value))
                or _family(h) == _family(value)
            )
            and offer.could_be_value(h)
        )
    ]


def own_errors(
    offer: Offer, errors: list[str], series: list[str], value: str, notes: Notes
) -> list[str] | None:
    """Of like `errors` that name none of several `series`, this one's, if it has one.

    None if each follows a series of its own, which is not ambiguous.
    """
    leaders = [offer.leader(h) for h in errors]
    places = {(leader, _family(h)) for leader, h in zip(leaders, errors, strict=True)}
    if set(leaders) <= set(series) and len(places) == len(errors):
        return None
    rows = offer.filled(value)
    fitting = [h for h in errors if offer.filled(h) == rows]
    if len(fitting) == 1 and sum(offer.filled(h) == rows for h in series) == 1:
        return fitting
    following = [h for h, leader in zip(errors, leaders, strict=True) if leader == value]
    if len(errors) == len(series):
        own, outcome = [errors[series.index(value)]], "They were paired in order"
    elif len(following) == 1:
        return following
    elif len(errors) == 1:
        own, outcome = errors, "It was taken to hold for each"
    else:
        own, outcome = [], "None was used"
    notes.warn(
        f"{offer.where}: the file does not say which of the series {quoted(series)} the error "
        f"{quoted(errors)} is of. {outcome}; set `columns.sd`, or `lower` and `upper`, to choose."
    )
    return own
