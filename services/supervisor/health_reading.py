"""Reading health records at twice pydantic's speed, which is most of a rebuild.

msgspec checks each against a twin of the schema. It is the stricter of the two, so pydantic judges what it refuses.
"""

from datetime import datetime
from functools import reduce
from operator import or_
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

import msgspec
from pydantic import AwareDatetime, BaseModel

from schemas.records import Alert, Health, Hindrance

KEPT = (Alert, Hindrance)  # the parts that are served as they are, which must be pydantic's own


def twin(annotation: Any) -> Any:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return reduce(or_, map(twin, parts))
    if origin in (list, tuple, dict):
        return origin[tuple(map(twin, parts))]
    if annotation is AwareDatetime:
        return Annotated[datetime, msgspec.Meta(tz=True)]
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)) or annotation in KEPT:
        return annotation
    fields = [
        (name, twin(field.annotation), msgspec.NODEFAULT if field.is_required() else field.default)
        for name, field in annotation.model_fields.items()
    ]
    return msgspec.defstruct(annotation.__name__, fields, kw_only=True, gc=False, forbid_unknown_fields=True)


def _kept_part(model: Any, fields: Any) -> BaseModel:
    return model.model_validate_json(msgspec.json.encode(fields))


_decode = msgspec.json.Decoder(twin(Health), dec_hook=_kept_part).decode


def read_health(value: bytes) -> Health:
    """A health record, or its twin, which has the same fields but no methods. Raises ValidationError."""
    try:
        health = _decode(value)
    except (ValueError, RecursionError):
        return Health.model_validate_json(value)
    # The schema's only limit on a value.
    return health if health.soc is None or 0 <= health.soc <= 1 else Health.model_validate_json(value)
