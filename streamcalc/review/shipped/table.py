"""The shipped rulebooks that a `[review]` table can name."""

from typing import Any

from streamcalc.review.rules import Rules
from streamcalc.review.shipped.digital_india import DigitalIndia
from streamcalc.review.shipped.india_infrastructure import IndiaInfrastructure
from streamcalc.review.shipped.india_quality import IndiaQuality
from streamcalc.review.shipped.india_shariah import IndiaShariah

RULEBOOKS: dict[str, type[Rules[Any]]] = {
    "digital-india": DigitalIndia,
    "india-infrastructure": IndiaInfrastructure,
    "india-quality": IndiaQuality,
    "india-shariah": IndiaShariah,
}
