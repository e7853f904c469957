"""Matching the labels that registers of sites give to radios and operators."""

import re
from collections.abc import Callable, Iterable
from functools import lru_cache

from ranbus.readers.headers import squeezed
from ranbus.readers.numbers import PLAIN_FORMS

_GENERATIONS = {
    "2": r"GSM|GPRS|\bEDGE\b|\bDCS",
    "3": r"UMTS|W-?CDMA|HS[DU]?PA",
    "4": r"LTE|E-?UTRA",
    "5": r"NR",
}
_FAMILIES = {"gsm": "2", "umts": "3", "lte": "4", "nr": "5"} | {f"{n}g": n for n in _GENERATIONS}
_BESIDE_RADIOS = r"[FT]DD|N?SA|DSS|[MG]HZ|AND|(?<=\d)G|(?<![A-Z])[A-Z](?![A-Z])"
_OF_RADIOS = re.compile("|".join([*_GENERATIONS.values(), _BESIDE_RADIOS]))


@lru_cache(maxsize=4096)
def generations_of(label: str) -> frozenset[str]:
    """Return the digits of the mobile generations that a radio's label names.

    "LTE 1800" gives {"4"}, and "2G/3G/4G" gives {"2", "3", "4"}.
    """
    label = label.translate(PLAIN_FORMS).upper().replace("_", " ")
    # After a radio's name, "3.5G" is a frequency band and not a generation.
    label = re.sub(r"(UMTS|LTE|NR|[45]G|[FT]DD)[ (-]*\d[.,]\d+ ?G", r"\1 ", label)
    found = {
        digit
        for digit, names in _GENERATIONS.items()
        if re.search(rf"(?:(?<![A-Z])|(?<=\dG)|FDD|TDD)(?:{names})(?![A-Z]{{2}})", label)
    }
    for digits in re.findall(r"(?<![\d.,])([2-5](?:[/+][2-5])*)(?:[.,]\d)? ?G(?!HZ|B)", label):
        found.update(re.findall(r"\d", digits))
    return frozenset(found)


def is_radio(label: str) -> bool:
    """Return whether a label names only radios, as "UMTS 900" does and "LTE Hill" does not."""
    rest, words = _OF_RADIOS.subn("", label[:200].translate(PLAIN_FORMS).upper())
    return bool(words and not re.search(r"[^\W\d_]|\d{5}", rest) and generations_of(label))


def radio_filter(wanted: Iterable[str]) -> Callable[[str], bool]:
    """Return a function that tests whether a radio's label matches any of the `wanted` names.

    A generation, such as "4G" or "LTE", matches every label that names that generation. Any other
    name matches only itself.
    """
    names = {squeezed(name) for name in wanted}
    generations = {_FAMILIES[name] for name in names & _FAMILIES.keys()}
    return lambda label: squeezed(label) in names or bool(generations & generations_of(label))


def operator_code(mcc: str, net: str) -> str:
    """Return ``MCC-MNC`` without leading zeros, or the MNC alone if there is no MCC."""
    parts = (re.sub(r"^0+(?=\d)|[.,]0+$", "", part.strip()) for part in (mcc, net))
    return "-".join(filter(None, parts))


def operator_filter(wanted: Iterable[str]) -> Callable[[str], bool]:
    """Return a function that tests whether an operator's label matches any of the `wanted` ones.

    Names match in any case. A network matches however its MCC and MNC are joined, or by its MNC
    alone.
    """
    names = set(map(standard_operator, wanted))

    def passes(label: str) -> bool:
        name = standard_operator(label)
        return name in names or (name[:1].isdigit() and name.partition("-")[2] in names)

    return passes


def standard_operator(label: str) -> str:
    """Return an operator's label in a standard form: ``MCC-MNC``, an MNC, or a squeezed name."""
    label = re.sub(r"(?<=\d{5})[.,]0+$", "", label.strip())  # a spreadsheet's 20801.0
    if codes := re.fullmatch(r"(\d{3})(\d{2,3})", label) or re.fullmatch(
        r"(\d+)[-/_:. ]+(\d+)", label
    ):
        return operator_code(*codes.groups())
    return operator_code("", label) if label.isdecimal() else squeezed(label) or label
