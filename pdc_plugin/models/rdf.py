"""The objects in the XML of CGMES profiles."""

import io
import math
from collections.abc import Iterator
from contextlib import suppress
from xml.etree import ElementTree

from detector.errors import ModelError
from pdc_plugin.models.archives import Document

Properties = dict[str, str]
_RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


def objects(profiles: list[Document], *having: str) -> Iterator[Properties]:
    """The properties of each object that has those of `having`. A reference is given as its mRID."""
    for profile in profiles:
        depth = 0
        try:
            for event, item in ElementTree.iterparse(io.BytesIO(profile.content), ("start", "end")):
                depth += 1 if event == "start" else -1
                if event == "end" and depth == 1:
                    values = {child.tag.rpartition(".")[2]: _value(child) for child in item}
                    key = item.get(f"{_RDF}ID") or item.get(f"{_RDF}about", "")
                    values |= {"class": item.tag.rpartition("}")[2], "mRID": _mrid(key)}
                    item.clear()
                    if all(name in values for name in having):
                        yield values
        except (ElementTree.ParseError, ValueError, LookupError) as error:
            raise ModelError(f"{profile.name} cannot be read as XML: {error}") from None


def _value(element: ElementTree.Element) -> str:
    return _mrid(element.get(f"{_RDF}resource", "")) or element.text or ""


def _mrid(reference: str) -> str:
    return reference.removeprefix("urn:uuid:").lstrip("#_")


def number(text: str) -> float:
    """NaN unless it is a finite one."""
    with suppress(ValueError):
        if math.isfinite(float(text)):
            return float(text)
    return math.nan
