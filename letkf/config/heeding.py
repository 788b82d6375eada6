"""Whether a key acts with a method, as follows from what the parts declare."""

from collections.abc import Iterable

from letkf.config.keys import Honoured, conditions_on
from letkf.config.parts import Part, declares, schemas_of
from letkf.config.settings import CYCLE_SCHEMAS


def heeds(method: type[Part], others: Iterable[type[Part]], group: str, key: str) -> bool:
    """True if the method declares the key itself. Otherwise the cycle must read it, or one of the
    `others` that can work with the method, and the method must honour what the key asks for."""
    if declares(method, group, key):
        return True
    working = (kind for kind in others if kind.needs <= method.honours)
    readers = [
        schema
        for schema in (*CYCLE_SCHEMAS, *schemas_of(*working))
        if schema.group == group and key in schema.model_fields
    ]
    asked = {c.feature for schema in readers for c in conditions_on(schema, key, Honoured)}
    return bool(readers) and asked <= method.honours
