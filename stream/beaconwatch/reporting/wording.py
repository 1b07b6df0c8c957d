"""A report's own words and numbers, in English and French."""

import math
import os

from beaconwatch.reporting.content import Language, plain

FRENCH = {
    "Finding": "Conclusion",
    "Inputs": "Données d’entrée",
    "Assumptions": "Hypothèses",
    "The figures behind this chart": "Les chiffres de ce graphique",
    "Series": "Série",
    "Low": "Borne basse",
    "High": "Borne haute",
    "Nothing to show.": "Rien à afficher.",
    "The chart needs JavaScript.": "Le graphique nécessite JavaScript.",
    "yes": "oui",
    "no": "non",
}


def readers_language() -> Language:
    """That of the locale, from the variables that gettext reads."""
    settings = (os.environ.get(name) for name in ("LANGUAGE", "LC_ALL", "LC_MESSAGES", "LANG"))
    return "fr" if next(filter(None, settings), "").startswith("fr") else "en"


def say(english: str, language: Language) -> str:
    return FRENCH[english] if language == "fr" else english


def show(value: object, language: Language = "en") -> str:
    """A cell as people write it. Fractions keep four significant digits, and whole parts every digit."""
    value = plain(value)
    if value is None:
        return "–"
    if isinstance(value, bool):
        return say("yes" if value else "no", language)
    if isinstance(value, list):
        return ", ".join(show(item, language) for item in value)
    if not isinstance(value, int | float):
        return str(value)
    if value and not 1e-6 <= abs(value) < 1e15:
        return _localise(f"{value:.3g}", language)
    # A share such as 0.99996 must not read as 1.
    nearness = 1 - value if 0.99 < value < 1 else 10 * abs(value)
    decimals = max(0, (1 if 0.99 < value < 1 else 4) - math.floor(math.log10(nearness))) if value else 0
    text = f"{value:,.{decimals}f}"
    return _localise(text.rstrip("0").rstrip(".") if decimals else text, language)


def fixed(value: float, language: Language = "en", decimals: int = 0) -> str:
    return _localise(f"{value:,.{decimals}f}", language)


def percent(share: float, language: Language = "en", decimals: int = 0) -> str:
    return fixed(100 * share, language, decimals) + ("\u202f%" if language == "fr" else "%")


def _localise(number: str, language: Language) -> str:
    return number.replace(",", "\u202f").replace(".", ",") if language == "fr" else number
