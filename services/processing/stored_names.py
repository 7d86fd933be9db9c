"""The names under which snapshots keep the state's fields. They never change, so the code's own names are free to."""

from sensor_core.record import published_name

STORED_NAMES = {
    "type_index": "kind",
    "recorder": "ledger",
    "validation": "vetting",
    "last_good": "sound",
    "long_step_from_s": "leap_from_s",
    "long_step_to_s": "leap_to_s",
    "inside_long_step": "inside_leap",
    "after_long_step": "after_leap",
    "dead_fields": "feed",
    "clock_jumps": "feed",
    "copies": "feed",
    "refusals": "feed",
    "arrhenius_factor": "cold_factor",
    "ohmic_arrhenius_factor": "ohmic_cold_factor",
    "probability": "chance",
    "outliers_in_a_row": "surprises",
    "window": "spell",
    "window_s": "spell_s",
    "bad_windows": "bad_spells",
    "loaded_windows": "loaded_spells",
    "alarms": "named",
    "high_resistances": "stiff",
    "process_variance": "wander",
}


def stored_name(name: str) -> str:
    return STORED_NAMES.get(name) or published_name(name)
