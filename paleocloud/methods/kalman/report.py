"""What the report says and shows of this method."""

from paleocloud.report import citations, linear

DESCRIPTION = (
    "The field's time steps are the prior ensemble of every step, which an ensemble Kalman filter "
    "updates with the records that the step has. Realisations of the ages, records and prior "
    "members, if there are any, are mixed, and their spread adds to the standard deviation."
)
CITATIONS = [citations.COMBOUL, citations.GASPARI]
sections = linear.sections
