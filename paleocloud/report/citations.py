"""What each method does, in a paragraph, and whom to cite."""

_COMBOUL = (
    "Comboul, M., J. Emile-Geay, G. J. Hakim and M. N. Evans (2015). Paleoclimate sampling as a "
    "sensor placement problem. Journal of Climate 28."
)
_GASPARI = (
    "Gaspari, G. and S. E. Cohn (1999). Construction of correlation functions in two and three "
    "dimensions. Quarterly Journal of the Royal Meteorological Society 125."
)

METHODS = {
    ("design", "ensemble"): [
        "The field's time steps are an ensemble of possible climates, and a proxy model turns them "
        "into the records that each site would give. Existing records are assimilated first, with a "
        "square-root Kalman filter. Each pick is then the site whose record would remove the most "
        "area-weighted variance from the target, on average over bootstrap realisations, times its "
        "weight and divided by its cost.",
        _COMBOUL,
        _GASPARI,
    ],
}
