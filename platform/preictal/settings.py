"""The base of every settings object that users write, with errors that a person can act on."""

from collections.abc import Mapping
from typing import Any, Self, get_args

from pydantic import BaseModel, ConfigDict, ValidationError

from preictal.errors import InputError, unknown


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)

    @classmethod
    def checked(cls, fields: object, what: str) -> Self:
        if not isinstance(fields, Mapping):
            raise InputError(f"A {what} is a mapping of fields to values, not {fields!r:.80}.")
        for name, value in fields.items():
            if name not in cls.model_fields:
                raise unknown(f"{what} field", name, cls.model_fields)
            # YAML reads `yes` and `on` as true, which pydantic would take for the number 1.
            kind = cls.model_fields[name].annotation
            if isinstance(value, bool) and bool not in (kind, *get_args(kind)):
                raise InputError(f"In the {what}, {name} cannot be {str(value).lower()}.")
        try:
            return cls.model_validate(dict(fields))
        except ValidationError as error:
            raise InputError(f"In the {what}, " + "; ".join(map(_sentence, error.errors())) + ".") from None


def _sentence(problem: Any) -> str:
    field = ".".join(map(str, problem["loc"]))
    message = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "missing":
        return f"{field} is missing"
    if not field:
        return str(message)
    return f"{field} is {problem['input']!r:.80}, but {message.replace('Input should', 'it should', 1)}"
