"""The mapping: where another format keeps each of our fields, and in what units. Users store these as TOML."""

import codecs
import re
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    StrictBool,
    StrictInt,
    StrictStr,
    field_validator,
    model_validator,
)

FORMAT_VERSION = 1
EACH = "[*]"  # in a path: every item of a list makes a record

# For each unit, the scale and the offset that turn it into ours, which comes first.
AMPERES = {"A": (1.0, 0.0), "mA": (1e-3, 0.0), "uA": (1e-6, 0.0), "kA": (1e3, 0.0)}
VOLTS = {"V": (1.0, 0.0), "mV": (1e-3, 0.0), "uV": (1e-6, 0.0), "kV": (1e3, 0.0)}
DEGREES = {"C": (1.0, 0.0), "F": (5 / 9, -160 / 9), "K": (1.0, -273.15), "mC": (1e-3, 0.0)}
SHARES = {"fraction": (1.0, 0.0), "%": (1e-2, 0.0), "m%": (1e-5, 0.0)}
SECONDS = {
    "s": (1.0, 0.0),
    "ms": (1e-3, 0.0),
    "us": (1e-6, 0.0),
    "ns": (1e-9, 0.0),
    "min": (60.0, 0.0),
    "h": (3600.0, 0.0),
    "excel": (86400.0, -25569 * 86400.0),  # days since the end of 1899
}
UNITS = {
    "timestamp": SECONDS,
    "current_a": AMPERES,
    "voltage_v": VOLTS,
    "temperature_c": DEGREES,
    "ambient_c": DEGREES,
    "cell_min_v": VOLTS,
    "cell_max_v": VOLTS,
    "bms_soc": SHARES,
    "heater_w": {"W": (1.0, 0.0), "kW": (1e3, 0.0)},
}
# The arrays, each with the field whose units it has.
ARRAYS = {"cell_voltages_v": "cell_min_v", "probe_temperatures_c": "temperature_c"}


def plain_choices(choices: Any) -> Any:
    for path, wanted in choices.items() if isinstance(choices, dict) else ():
        values = wanted if isinstance(wanted, list) else [wanted]
        if not values or not all(isinstance(value, str | int) for value in values):
            raise ValueError(
                f"{path!r} takes text, a whole number, true, false or a list of them; a path with dots needs quotes"
            )
    return choices


Wanted = StrictStr | StrictBool | StrictInt
Choices = Annotated[dict[str, Wanted | list[Wanted]], BeforeValidator(plain_choices)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Source(Table):
    """Where a field is. A bare string stands for a table that has only `from`."""

    path: str | list[str] | None = Field(None, alias="from")
    """A column's name or a path into a message; of a list, the first that is there. Empty: the source has none."""

    @model_validator(mode="before")
    @classmethod
    def from_string(cls, value: Any) -> Any:
        return {"from": value} if isinstance(value, str) else value

    @property
    def paths(self) -> list[str]:
        return [path for path in (self.path if isinstance(self.path, list) else [self.path]) if path]


class Label(Source):
    """The battery's id or type."""

    value: str | None = None
    """The same for every sample."""

    @model_validator(mode="after")
    def one_source(self) -> Self:
        if self.paths and self.value:
            raise ValueError("give either `from` or `value`")
        return self


class Time(Source):
    parts: list[str] = []
    """Columns or paths that make the time when joined by spaces, such as a date and a time of day."""
    unit: str | None = None
    """Of a number. Without it, Unix time is told from its size."""
    format: str | None = None
    """Of text, in strftime codes."""
    zone: str | None = None
    """Of text that has no offset, as an IANA name; UTC if not given."""
    year: int | None = Field(None, ge=1970, lt=2200)
    """For a format that has none."""
    plus: str | None = None
    """The column or path of a sample's offset from that time. A sample that has none is at the time itself."""
    plus_unit: Literal["s", "ms", "us", "ns", "min", "h"] | None = None

    @field_validator("zone")
    @classmethod
    def known_zone(cls, zone: str) -> str:
        try:
            ZoneInfo(zone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{zone!r} is not a time zone such as 'Europe/Berlin' or 'UTC'") from None
        return zone

    @model_validator(mode="after")
    def is_complete(self) -> Self:
        if self.path is not None and (self.parts or not self.paths):
            raise ValueError("the time needs either `from` or `parts`")
        if bool(self.plus) != bool(self.plus_unit):
            raise ValueError("`plus` and `plus_unit` go together")
        if self.format and not re.search("%[-_0]?[HIkl].*%[-_0]?M|%[TRXrcs+]", self.format):
            raise ValueError("the format needs the hour and the minute, such as %H:%M")
        has_year = bool(re.search("%[-_0]?[YyGFDsc+]", self.format or ""))
        if self.format and not has_year and not self.year:
            raise ValueError("the format has no year, so `year` must give it")
        if self.year and (has_year or not self.format):
            raise ValueError("`year` is only for a format that has none")
        return self


class Measurement(Source):
    """A reading is `raw * scale + offset`, in `unit`."""

    unit: str | None = None
    scale: float = 1
    offset: float = 0
    invalid: list[float] = []
    """Raw values that stand for "no reading"."""
    where: Choices = {}
    """Where a record holds one signal: by column or path, what this signal's records have there."""

    @field_validator("scale")
    @classmethod
    def not_zero(cls, scale: float) -> float:
        if scale == 0:
            raise ValueError("a scale of 0 would lose every reading")
        return scale


class Current(Measurement):
    positive: Literal["charge", "discharge"] | None = None
    """What a positive current means in the source; charge if not given."""
    state: str | None = None
    """For a current with no sign: the column or path that says which way it flows. Empty: there is none."""
    charging: list[Wanted] = []
    """This and the next are values of `state`, besides the usual words."""
    discharging: list[Wanted] = []

    @model_validator(mode="after")
    def one_source_of_sign(self) -> Self:
        if (self.charging or self.discharging) and not self.state:
            raise ValueError("`charging` and `discharging` are values of the column that `state` names")
        if self.state and self.positive == "discharge":
            raise ValueError("`state` gives the sign, so `positive` cannot")
        return self


class Array(Measurement):
    """A reading for each cell or probe. In `from`, `#` stands for its number, and `[+]` joins a list's items."""

    first: str | None = None
    """The path to the number of the first reading, where a message has only some. After `[+]`, within the item."""
    total: str | None = None
    """After `[+]`: the path within an item to how many it has in all, sent or not."""


class File(Table):
    """What a file leaves open."""

    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    max_batteries: int = Field(100_000, ge=1)
    """Each takes about 50 kB to replay, and more than this is likelier a wrong id column than a fleet."""

    @field_validator("encoding")
    @classmethod
    def known_encoding(cls, encoding: str) -> str:
        try:
            "".encode(encoding)
        except (LookupError, ValueError):
            raise ValueError(f"{encoding!r} is not an encoding such as 'cp1251' or 'gbk'") from None
        return codecs.lookup(encoding).name


class Sensor(Table):
    """Sensor settings that follow from how the source reports."""

    hold_s: float | None = Field(None, ge=0)
    changes_only: bool | None = None


class Mapping(Table):
    """A field that is not mentioned is looked for under its usual names."""

    format_version: Literal[1] = 1
    protobuf: Literal["tesla"] | None = None
    """The schema of messages that are not JSON."""
    schema_file: str | None = None
    """Of Avro or Protobuf messages, where no registry gives it. A relative path starts at the mapping's folder."""
    message_type: str | None = None
    """Which of a Protobuf schema's types the messages are."""
    other_signals: bool = False
    """Records with none of the measurements are other signals', and are passed over. Any `where` implies it."""
    select: Choices = {}
    """By column or path, what a battery's message or row has there. `*` in text stands for anything."""
    battery_id: Label = Label()
    battery_type: Label = Label()
    timestamp: Time = Time()
    current_a: Current = Current()
    voltage_v: Measurement = Measurement()
    temperature_c: Measurement = Measurement()
    ambient_c: Measurement = Measurement()
    cell_min_v: Measurement = Measurement()
    cell_max_v: Measurement = Measurement()
    bms_soc: Measurement = Measurement()
    heater_w: Measurement = Measurement()
    cell_voltages_v: Array = Array()
    probe_temperatures_c: Array = Array()
    file: File = File()
    sensor: Sensor = Sensor()

    @field_validator("select")
    @classmethod
    def selects_whole_messages(cls, select: Choices) -> Choices:
        if any(EACH in path for path in select):
            raise ValueError(f"it judges whole messages, so it takes no {EACH}; give the fields a `where` instead")
        return select

    @model_validator(mode="after")
    def known_units(self) -> Self:
        for name, units in (UNITS | {array: UNITS[like] for array, like in ARRAYS.items()}).items():
            unit = getattr(self, name).unit
            if unit is not None and unit not in units:
                raise ValueError(f"{name}.unit must be one of {', '.join(units)}, not {unit!r}")
        return self

    @property
    def is_native(self) -> bool:
        """Whether messages need no translation."""
        return not self.model_dump(
            exclude_defaults=True, exclude={"file", "sensor", "select", "schema_file", "message_type"}
        )

    @property
    def passes_over_others(self) -> bool:
        """Where silence means "the same", even a record with nothing but a time is news."""
        picks = any(isinstance(source, Measurement) and source.where for _, source in self)
        return (self.other_signals or picks) and not self.sensor.changes_only

    def sensor_settings(self) -> dict[str, Any]:
        return self.sensor.model_dump(exclude_none=True)
