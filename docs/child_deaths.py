"""Child deaths in western Kenya, estimated under two models of dependent lists."""

import capturerecap as cr
import capturerecap.formula.api as crf

data = cr.datasets.child_deaths()
print(crf.bbm("~ stratum", data, independent="Female").fit().summary(), end="\n\n")
print(crf.mtb("~ stratum", data).fit().summary())
