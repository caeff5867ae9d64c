"""The type of a key that gives the flows before the run: one number for them all, or a list."""

from typing import Annotated, Any

from pydantic import Field, PlainValidator, TypeAdapter

from hpcfit.formats.schema import FiniteNumber, NonNegative


def _number_or_list(number_type: Any, list_type: Any) -> PlainValidator:
    """Check a value only as the form that it has. A plain union would report one fault for each form."""

    def validate(value: Any) -> Any:
        return TypeAdapter(list_type if isinstance(value, list) else number_type).validate_python(value, strict=True)

    return PlainValidator(validate)


EarlierInflows = Annotated[float | list[float], _number_or_list(FiniteNumber, list[FiniteNumber])]
EarlierOutflows = Annotated[
    float | list[float], _number_or_list(NonNegative, Annotated[list[NonNegative], Field(min_length=1)])
]
