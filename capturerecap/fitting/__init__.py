"""Estimators, which are functions of a batch of tables, and the wrappers that extend them."""
