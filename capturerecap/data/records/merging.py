"""Merge each person's records into one, and settle what they disagree about."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from capturerecap.data.formula.request import DataRequest
from capturerecap.data.incomplete import read_coarse
from capturerecap.data.records.people import People
from capturerecap.data.records.records import Records
from capturerecap.data.records.values import MISSING
from capturerecap.data.strata import Factor, Strata
from capturerecap.messages import counted, listing
from capturerecap.notes import Kind, Note
from capturerecap.numerics.arrays import Array


def _superseded(factor: Factor, coarse: Mapping[str, tuple[str, ...]], people: People) -> Array:
    """Mark the records whose coarse label holds a finer one that the same person has."""
    superseded = np.zeros(len(factor.codes), dtype=bool)
    meanings = [set(coarse.get(label, [label])) for label in factor.ranks]
    for code, label in enumerate(factor.ranks):
        if coarse.get(label):
            is_finer = np.array([*(meaning < meanings[code] for meaning in meanings), False])
            superseded |= (factor.codes == code) & people.any(is_finer[factor.codes])[people.number]
    return superseded


def _note_on_conflicts(conflicting: dict[str, Array], request: DataRequest) -> Note:
    people = counted(np.logical_or.reduce(list(conflicting.values())).sum(), "individual")
    each = listing(name for name, marked in conflicting.items() if marked.any())
    if request.conflicts == "first":
        outcome = "Each took the value on their first record"
    elif request.conflicts == "missing":
        outcome = "Those values were taken as missing"
    else:
        outcome = f"Each took the value from the first of {listing(request.conflicts)} to have one"
    return Note(Kind.CONFLICTS, f"The records of {people} disagree about {each}. {outcome}.")


def merge_people(records: Records, people: People, request: DataRequest) -> None:
    """Leave one record for each person: in every list that any of theirs is in."""
    names = Strata(tuple(factor.name for factor in records.factors), (), ())
    coarse = read_coarse(request.coarse or {}, names)
    set_missing = people.rule == "missing"
    conflicting = {}
    for position, factor in enumerate(records.factors):
        present = (factor.codes >= 0) & ~_superseded(factor, coarse[position], people)
        rows, conflicting[factor.name] = people.attribute(
            factor.name, factor.codes[:, None], present, list(factor.ranks)
        )
        codes = np.where(conflicting[factor.name] & set_missing, MISSING, factor.codes[rows])
        records.factors[position] = dataclasses.replace(factor, codes=codes)
    for name, values in records.numbers.items():
        rows, conflicting[name] = people.attribute(
            name, values, ~np.any(np.isnan(values), axis=1), []
        )
        records.numbers[name] = np.where(
            conflicting[name][:, None] & set_missing, np.nan, values[rows]
        )
    if any(marked.any() for marked in conflicting.values()):
        records.remarks += (_note_on_conflicts(conflicting, request),)
    flags = []
    for flag in records.flags:
        # A sighting from no known list could be from this one; a blank beside a 0 is that 0.
        if request.source is not None:
            unknown = people.any(flag == MISSING)
        else:
            unknown = ~people.any(flag != MISSING)
        flags.append(np.where(people.any(flag == 1), 1, MISSING * unknown).astype(np.int8))
    records.flags = flags
    records.rows = people.first
    records.repeats = np.bincount(people.number)
