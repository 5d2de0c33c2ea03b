"""What each method does, in a paragraph, and whom to cite."""

_COMBOUL = (
    "Comboul, M., J. Emile-Geay, G. J. Hakim and M. N. Evans (2015). Paleoclimate sampling as a "
    "sensor placement problem. Journal of Climate 28."
)
_GASPARI = (
    "Gaspari, G. and S. E. Cohn (1999). Construction of correlation functions in two and three "
    "dimensions. Quarterly Journal of the Royal Meteorological Society 125."
)

_WEITZEL = (
    "Weitzel, N. (2019). Climate field reconstructions from pollen and macrofossil syntheses using "
    "Bayesian hierarchical models. Doctoral thesis, University of Bonn."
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
    ("design", "reduced-space"): [
        "The field is reduced to its leading area-weighted EOFs. What the other EOFs hold at the sites "
        "counts as error that records share, so a replicate lowers only a record's own error. Each "
        "pick is the site that most lowers the error of optimal interpolation in those EOFs.",
        "Evans, M. N., A. Kaplan and M. A. Cane (1998). Optimal sites for coral-based reconstruction "
        "of global sea surface temperature. Paleoceanography 13.",
        _COMBOUL,
    ],
    ("design", "stations"): [
        "Each pick is the candidate that removes the most variance from an area mean, given the "
        "stations before it. The ranked list comes from the whole record. The frequency maps come "
        "from bootstrap realisations that each make their own picks.",
        "Mauger, G. S., K. A. Bumbaco, G. J. Hakim and P. W. Mote (2013). Optimal design of a "
        "climatological network: beyond practical considerations. Geoscientific Instrumentation, "
        "Methods and Data Systems 2.",
        _COMBOUL,
    ],
    ("reconstruction", "reduced-space"): [
        "Each step is the optimal interpolation of its records in the leading area-weighted EOFs of "
        "the modern field. What the other EOFs hold at the records counts as error that they share. "
        "The standard deviation is that of the kept EOFs; the truncation error is stored beside it.",
        "Chen, A. (2025). HISEAS SST Reconstruction - RSOI Method. A note.",
        "Evans, M. N., A. Kaplan and M. A. Cane (1998). Optimal sites for coral-based reconstruction "
        "of global sea surface temperature. Paleoceanography 13.",
    ],
    ("reconstruction", "kalman"): [
        "The field's time steps are the prior ensemble of every step, which an ensemble Kalman filter "
        "updates with the records that the step has. Realisations of the ages, records and prior "
        "members, if there are any, are mixed, and their spread adds to the standard deviation.",
        _COMBOUL,
        _GASPARI,
    ],
    ("reconstruction", "time-slice"): [
        "The ensemble gives a prior for the field, by the process model and covariance named above, "
        "and the records update it. With calibration, the records also say how much wider the prior and "
        "their own errors must be. Markov chains sample the posterior.",
        _WEITZEL,
    ],
    ("reconstruction", "space-time"): [
        "From one step to the next the field changes by a shift that varies linearly with latitude, and "
        "by a Matérn field with a variance of its own. Both ends are tied to weighted means of ensembles. "
        "Hamiltonian Monte Carlo samples the field and all the hyperparameters together.",
        _WEITZEL,
    ],
}
