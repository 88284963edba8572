"""The columns that every table of fractures may have beside its geometry: ids, properties and families."""

import logging
from typing import NamedTuple

import numpy as np

from dfnagg.arrays import Floats, Ints
from dfnagg.errors import InputError, listing
from dfnagg.io.tables.columns import MISSING, Table
from dfnagg.io.tables.units import with_hydraulic_names
from dfnagg.io.text.lines import excerpt, parse_number
from dfnagg.network.attributes import FAMILY, is_family

log = logging.getLogger("dfnagg")


class PropertyColumns(NamedTuple):
    """The properties of the fractures in a table or a map."""

    values: dict[str, Floats]  # by the property's name, with one value for each row
    families: dict[str, int]  # the number that stands for each family's name in the property FAMILY


def fracture_ids(table: Table) -> Ints:
    """The id of each row. Names are numbered from 1 in the order of the file, and so are rows that have no ids."""
    if not table.has("id"):
        return np.arange(1, len(table) + 1)
    words = table.take_words("id")
    table.require(np.array(words) != "", "id", "must name the fracture")
    numeric = sum(parse_number(word.replace(",", ".")) is not None for word in words)
    if numeric > len(words) / 2:
        return table.take_ids()
    title = excerpt(table.heading("id").text)
    log.info("%s: the fractures are numbered from 1, in the order of %s", table.name, title)
    number_of = {word: number for number, word in enumerate(dict.fromkeys(words), 1)}
    return np.array([number_of[word] for word in words])


def remaining_properties(table: Table) -> PropertyColumns:
    """The columns that have not been taken, by their names in lower case. Call it after taking all the others."""
    table.warn_of_lengths_without_unit()
    numbers: dict[str, Floats] = {}
    texts: dict[str, list[str]] = {}
    for column, heading in enumerate(table.headings):
        if column in table.taken or not heading.key:
            continue
        if heading.text.lower() in numbers:
            raise table.fault(f"two columns are called {excerpt(heading.text)}")
        if heading.hydraulic:
            table.factor(heading, heading.hydraulic)  # so that an unknown unit is reported with its line
        try:
            numbers[heading.text.lower()] = table.numbers(column, gaps=True)
        except InputError:
            if heading.hydraulic:
                raise
            texts[heading.text] = table.cells(column)
    return gather_properties(numbers, texts, table.name, "column")


def gather_properties(numbers: dict[str, Floats], texts: dict[str, list[str]], name: str, noun: str) -> PropertyColumns:
    """The properties that these columns of numbers and of text give, in the file `name`.

    A column of text that names families becomes numbers from 1. Other text is left out, with a warning that calls each
    such column a `noun`.
    """
    numbers = dict(numbers)
    families: dict[str, int] = {}
    family_title = None if FAMILY in numbers else next(filter(is_family, texts), None)
    if family_title is not None:
        words = [word.strip() for word in texts[family_title]]
        names = (word for word in dict.fromkeys(words) if not MISSING.fullmatch(word))
        families = {word: number for number, word in enumerate(names, 1)}
        numbers[FAMILY] = np.array([families.get(word, np.nan) for word in words], np.float64)
    if others := [excerpt(title) for title in texts if title != family_title]:
        log.warning("%s: left out, since properties are numbers: the text in %s", name, listing(noun, others))
    return PropertyColumns(with_hydraulic_names(numbers, name), families)
