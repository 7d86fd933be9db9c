"""What becomes of a sample. KEPT is for a late upload, and all after it are refusals."""

ACCEPTED, KEPT, DUPLICATE, RESENT, LATE, STRAY, FUTURE, UNTIMED, NO_MEASUREMENT = range(9)
