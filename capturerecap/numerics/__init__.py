"""Mathematics that belongs to no family of models, as functions of arrays. Not public.

Counts have shape ``(batch, strata, cells)``, so one fit, a bootstrap and a
simulation study run the same code. For two lists the cells are x11, x10, x01.
Four words recur:

unseen
    f0 = N - x0, the number in no list.
excess
    f0 less the least value allowed: 0, or 1 under the three-term Stirling form.
loss
    The log likelihood of a perfect fit less that of the model; see `loss`.
form
    Which log n! is in use: "stirling", "stirling3" or "exact"; see `factorial`.
"""
