"""The rulebooks that a `[review]` table can name."""

from typing import Any

from streamcalc.review.digital_india import DigitalIndia
from streamcalc.review.india_infrastructure import IndiaInfrastructure
from streamcalc.review.india_quality import IndiaQuality
from streamcalc.review.india_shariah import IndiaShariah
from streamcalc.review.rules import Rules

RULEBOOKS: dict[str, type[Rules[Any]]] = {
    "digital-india": DigitalIndia,
    "india-infrastructure": IndiaInfrastructure,
    "india-quality": IndiaQuality,
    "india-shariah": IndiaShariah,
}
