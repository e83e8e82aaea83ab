"""The mathematics, as pure functions of arrays. Not part of the public API.

Counts have shape ``(batch, strata, cells)``, so one fit, a bootstrap and a
simulation study run the same code. For two lists the cells are x11, x10, x01.
"""
