"""Completes a mapping for one table. A usual name is taken unless the data is against it; any guess is a doubt."""

from collections.abc import Iterator

from schemas.mapping import ARRAYS, EACH, UNITS, Mapping
from sensor_core.samples import MEASUREMENTS
from services.errors import InputError
from services.ingest.columns import cell_guesses, guesses
from services.ingest.columns.candidates import KEY, Candidate
from services.ingest.columns.choosing import CLEAR_ANSWER, Chooser, nearness, starts_again
from services.ingest.columns.layout import NO_UNIT, edited, for_documents, is_open, listed, named, stated_unit
from services.ingest.columns.names import FIELDS, NESTED_RANK, key, rank_of, title
from services.ingest.columns.preview import Preview
from services.ingest.doubt import DoubtError
from services.ingest.records.selection import Selection
from services.ingest.tables.table import Table

PAIR = ("current_a", "voltage_v")


def completed(mapping: Mapping, table: Table, probing: bool = False) -> Mapping:
    """With `probing`, as for `inspect`, optional fields and our own names are doubted too."""
    completion = Completion(mapping, table, probing)
    completion.check_named()
    completion.find_pair()
    completion.find_time()
    completion.find_others()
    completion.find_state()
    completion.find_arrays()
    # A document further down may have a field that the first ones lack.
    return for_documents(completion.mapping) if table.nested else completion.mapping


class Completion(Chooser):
    def __init__(self, mapping: Mapping, table: Table, probing: bool) -> None:
        super().__init__(Preview(table, Selection(mapping).previewed(table)), mapping)
        self.table, self.probing = table, probing
        self.timed_by_us = is_open(mapping, "timestamp")

    def check_named(self) -> None:
        """Find the columns that the mapping names, and spell them as the table does."""
        if self.table.nested:
            return
        headings = self.table.headings

        def spelling(setting: str, name: str) -> str:
            return (named(setting, [name], headings, required=True) or headings[0]).name

        if parts := self.mapping.timestamp.parts:
            self.edit("timestamp", parts=[spelling("timestamp.parts", part) for part in parts])
        if plus := self.mapping.timestamp.plus:
            self.edit("timestamp", plus=spelling("timestamp.plus", plus))
        if state := self.mapping.current_a.state:
            self.edit("current_a", state=spelling("current_a.state", state))
        for field in FIELDS:
            source = getattr(self.mapping, field)
            if where := getattr(source, "where", None):
                self.edit(field, where={spelling(f"{field}.where", name): wanted for name, wanted in where.items()})
            if source.paths:
                required = field in ("timestamp", *PAIR) or isinstance(source.path, str)
                heading = named(f"{field}.from", source.paths, headings, required)
                unit = stated_unit(field, heading, source) if heading and not where else {}
                self.edit(field, **{"from": heading.name if heading else ""}, **unit)

    def find_pair(self) -> None:
        usual = {field: self.usual(field) for field in PAIR if is_open(self.mapping, field)}
        own = [field for field, found in usual.items() if len(found) == 1 and found[0].paths == (field,)]
        if self.table.nested and own:  # a message may have only some measurements
            usual = {field: found for field, found in usual.items() if found or self.likely(field)}
        pools = {field: [taken] if (taken := self.taken(field)) else self.likely(field) for field in PAIR}
        pools |= {field: usual[field] for field in own}
        chosen = {field: pool[0] for field, pool in pools.items() if pool}
        if len(chosen) == 2 and any(len(pools[field]) > 1 for field in usual):
            chosen = dict(zip(PAIR, self.pair(pools["current_a"], pools["voltage_v"]), strict=True))
        elif any(field not in chosen for field in usual) and all(
            unnamed := [pools[each] or self.unnamed() for each in PAIR]
        ):
            current, voltage = self.pair(*unnamed)
            if current != voltage and self.could_be_voltage(voltage) and self.answer(current, voltage) > CLEAR_ANSWER:
                chosen = dict(zip(PAIR, (current, voltage), strict=True))
        for field, found in usual.items():
            if field not in chosen:
                raise self.missing(field)
            rival, partner = chosen[field], chosen.get(PAIR[field == "current_a"])
            if len(found) != 1:
                raise self.doubt(field, rival, found or pools[field])
            if partner and rival != found[0] and self.outdoes(field, rival, found[0], partner):
                cause = (
                    f"{found[0].name!r} has a usual name for {field}, but {rival.name!r} behaves more like the pack's"
                )
                raise DoubtError(cause, field, **rival.keys(field))
            self.take(field, found[0])

    def find_time(self) -> None:
        if not is_open(self.mapping, "timestamp"):
            return
        if parts := self.date_and_clock():
            return self.edit("timestamp", parts=parts)
        usual, likely = self.usual("timestamp"), self.likely("timestamp")
        measured = self.taken("voltage_v") or self.taken("current_a")
        nested = measured is not None and any(nearness(each, measured) > (0, 0) for each in likely)
        if len(usual) == 1 and not nested and (len(likely) == 1 or usual[0].paths[0] in ("timestamp", "time_s")):
            return self.take("timestamp", usual[0])
        clock = self.clock(measured) or next(iter(usual or likely), None) or self.unnamed_clock()
        if clock is None:
            raise self.missing("timestamp")
        if EACH in clock.paths[0] and starts_again(self.preview.times(clock.paths[0])):
            raise InputError(f"{clock.paths[0]!r} keeps starting again; {guesses.OFFSETS}")
        if clock.rank("timestamp") is None and usual and not nested:
            cause = f"{usual[0].name!r} does not keep advancing, and {clock.name!r} does"
            raise DoubtError(cause, "timestamp", **clock.keys("timestamp"))
        if clock.rank("timestamp") is None and EACH not in clock.paths[0]:
            raise self.doubt("timestamp", clock, likely)
        self.take("timestamp", clock)

    def find_others(self) -> None:
        voltage = self.taken("voltage_v")
        ours = all(path.rpartition(".")[2] == field for field in PAIR for path in getattr(self.mapping, field).paths)
        for field in [field for field in FIELDS if is_open(self.mapping, field) and field not in PAIR]:
            found = self.usual(field)
            if field in UNITS and voltage:  # a temperature elsewhere in a document may be anything's
                found = [each for each in found if (each.rank(field) or 0) < NESTED_RANK or beside(each, voltage)]
            elif voltage:  # an id in another list is something else's
                found = [each for each in found if nearness(each, voltage)[0] >= 0]
            # Beside our own names, a column called `soc` is more likely a reference than the BMS's figure.
            is_reference = ours and field == "bms_soc"
            found = [each for each in found if not (is_reference and (each.rank(field) or 0) % NESTED_RANK)]
            if len(found) > 1:
                raise self.doubt(field, found[0], found)
            if found:
                self.take(field, found[0])
            if voltage and field == "battery_id":
                self.find_id(voltage, bool(found))
            elif voltage and not found and self.probing and field in UNITS and not is_reference:
                guesses.doubt_optional(self, field, voltage)
        clocks = list(dict.fromkeys(self.own_clocks())) if self.mapping.timestamp.paths else []
        if self.table.nested and self.timed_by_us and len(clocks) > 1:
            self.edit("timestamp", **{"from": clocks})
        if voltage and self.timed_by_us and voltage.paths[0].count(EACH) > "".join(clocks[:1]).count(EACH):
            guesses.check_own_times(self, voltage)

    def find_id(self, voltage: Candidate, has_usual: bool) -> None:
        for name in () if has_usual else self.preview.names:
            if name.endswith(KEY) and self.preview.text(name).count():  # it will do, unless it has several batteries
                self.edit("battery_id", **{"from": name})
        if self.probing or EACH in voltage.paths[0] or (self.likely("battery_id") and not has_usual):
            guesses.doubt_id(self, voltage, self.probing)

    def own_clocks(self) -> Iterator[str]:
        """The time's paths, with those of any signal that has times of its own."""
        yield from self.mapping.timestamp.paths
        for each in filter(None, map(self.taken, MEASUREMENTS) if self.timed_by_us else ()):
            if (EACH in each.paths[0] or EACH in self.mapping.timestamp.paths[0]) and (clock := self.clock(each)):
                yield clock.paths[0]

    def find_state(self) -> None:
        source, current, voltage = self.mapping.current_a, self.taken("current_a"), self.taken("voltage_v")
        is_signed = source.positive == "discharge" or source.offset or source.scale < 0
        if source.state is not None or is_signed or (source.paths == ["current_a"] and not self.probing):
            return
        if current and voltage and (state := guesses.state_column(self, current, voltage)):
            self.edit("current_a", state=state)

    def find_arrays(self) -> None:
        for field in [field for field in ARRAYS if is_open(self.mapping, field)]:
            if path := cell_guesses.own_array(self, field):
                self.edit(field, **{"from": path})
            elif self.probing:
                cell_guesses.doubt_array(self, field)

    def usual(self, field: str) -> list[Candidate]:
        """The columns that have our own name for the field, or else the best of its usual ones."""
        found = {
            each: (-1 if key(each.paths[0]) == key(field) else match[0], match[1])
            for each in self.columns
            if (match := rank_of(field, each.paths[0]))
        }
        best = [each for each in found if found[each][0] == min(rank for rank, _ in found.values())]
        if len({found[each][1] for each in best}) == 1 and field in UNITS:  # one quantity in several units
            best = [each for each in best if each.unit(field) == next(iter(UNITS[field]))] or best
        return best

    def date_and_clock(self) -> list[str]:
        """The names of a date column and a time-of-day column, where there is no better time."""
        by_key = {key(heading.bare): heading for heading in self.table.headings}
        ranks = [rank for each in self.columns if (rank := each.rank("timestamp")) is not None]
        if {"date", "time"} <= by_key.keys() and min(ranks) > 2 and NO_UNIT.fullmatch(by_key["time"].noted_unit):
            dates = self.preview.text(by_key["date"].name).str.strip_suffix(" 00:00:00")
            if not dates.str.contains(":", literal=True).any():
                return [by_key["date"].name, by_key["time"].name]
        return []

    def take(self, field: str, candidate: Candidate) -> None:
        heading = named(f"{field}.from", list(candidate.paths), self.table.headings, required=True)
        source = getattr(self.mapping, field)
        unit = stated_unit(field, heading or candidate.heading, source)
        if not (unit or getattr(source, "unit", None) or source.model_fields_set & {"scale", "offset", "format"}):
            unit = {"unit": stated} if (stated := candidate.unit(field)) else {}
        self.edit(field, **{"from": candidate.paths[0]}, **unit)

    def edit(self, table: str, **keys: object) -> None:
        self.mapping = edited(self.mapping, table, **keys)

    def doubt(self, field: str, chosen: Candidate, among: list[Candidate]) -> DoubtError:
        names = [repr(each.name) for each in dict.fromkeys([chosen, *among])][:4]
        if chosen.where:
            cause = f"each record holds one signal, and {field} may be {' or '.join(names)}"
        elif sum(each.rank(field) is not None for each in among) > 1:
            cause = f"{' and '.join(names)} could each be {field}"
        else:
            cause = f"no column has a usual name for {field}, though it may be {' or '.join(names)}"
        return DoubtError(cause, field, **chosen.keys(field))

    def missing(self, field: str) -> InputError:
        headings = [each.heading for each in self.signals] if field != "timestamp" else []
        there = listed(headings or self.table.headings)
        what = "signal" if headings else "column"
        return InputError(f"no {what} looks like {field}; name it with {field}.from in a --mapping; {there}")


def beside(one: Candidate, other: Candidate) -> bool:
    return title(one.paths[0]).startswith(title(other.paths[0]).rpartition(".")[0] + ".")
