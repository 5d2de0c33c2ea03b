"""The papers that several methods cite."""

COMBOUL = (
    "Comboul, M., J. Emile-Geay, G. J. Hakim and M. N. Evans (2015). Paleoclimate sampling as a "
    "sensor placement problem. Journal of Climate 28."
)
GASPARI = (
    "Gaspari, G. and S. E. Cohn (1999). Construction of correlation functions in two and three "
    "dimensions. Quarterly Journal of the Royal Meteorological Society 125."
)
EVANS = (
    "Evans, M. N., A. Kaplan and M. A. Cane (1998). Optimal sites for coral-based reconstruction "
    "of global sea surface temperature. Paleoceanography 13."
)
WEITZEL = (
    "Weitzel, N. (2019). Climate field reconstructions from pollen and macrofossil syntheses "
    "using Bayesian hierarchical models. Doctoral thesis, University of Bonn."
)
