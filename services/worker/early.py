"""Alerts and health records that are sent ahead of a partition's own work, which later makes the same bytes."""

Records = list[tuple[str, bytes]]


class EarlyRecords:
    """Whichever of the two makes a record first sends it, so each battery's go out once and in their order."""

    def __init__(self) -> None:
        # Hashes, since a health record takes kilobytes.
        self._early: set[int] = set()
        self._regular: set[int] | None = None  # kept only while there is a lookout

    def begin(self) -> None:
        self._regular = set()

    def end(self, caught_up: bool) -> None:
        self._regular = None
        if caught_up:
            self._early.clear()

    def unsent(self, records: Records) -> Records:
        regular = self._regular or ()
        return [record for record in records if hash(record) not in self._early and hash(record) not in regular]

    def note_sent_early(self, records: Records) -> None:
        """Only once they are queued: a lookout may be stopped at any point, and no alert must go with it."""
        self._early.update(map(hash, records))

    def still_to_send(self, records: Records) -> Records:
        """Of the partition's own records."""
        if self._regular is not None:
            self._regular.update(map(hash, records))
        if not self._early:
            return records
        unsent = [record for record in records if hash(record) not in self._early]
        self._early.difference_update(map(hash, records))
        return unsent
