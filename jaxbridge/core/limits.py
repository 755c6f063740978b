"""Sizes beyond which a study is refused before anything is allocated."""

from jaxbridge.core.errors import InputError

MAX_CASES = 100_000_000
MAX_RESULT_VALUES = 1_000_000_000
# Samples times the parameters that have a distribution.
MAX_SAMPLED_VALUES = 200_000_000
MAX_MODES = 200
MAX_DAMPERS = 50
MAX_DAMAGED_LENGTHS = 20
MAX_LANES = 100
# Of a track, on the deck.
MAX_SLEEPERS = 2_048
MAX_AXLES = 20_000
MAX_HARMONICS = 1_000
MAX_VEHICLES = 200
MAX_TRUCK_AXLES = 30
MAX_POSITIONS = 1_000
MAX_STEPS = 2_000_000_000
# The free vibration is followed for the first number of periods of the lowest mode. On a damped deck it is then
# followed until no higher peak can come, up to the second number.
FREE_PERIODS, MAX_FREE_PERIODS = 2, 200
# Of one crossing; and the times at which a sweep keeps its histories.
MAX_HISTORY_VALUES, MAX_TIMES = 200_000_000, 10_000_000
# Of a fit: the values in all its records, and the numbers that it seeks.
MAX_RECORD_VALUES, MAX_FITTED_VALUES = 500_000, 100
MAX_BEAM_COORDINATES = 3_000
MAX_FILE_BYTES = 256 * 2**20
# Of a DataFrame or a dictionary of arrays.
MAX_TABLE_CELLS = 20_000_000
# For what a finite-element program exports: the size of one file, and its nodes times its modes.
MAX_EXPORT_BYTES = 2048 * 2**20
MAX_EXPORT_VALUES = 50_000_000
# Axles times the points of a measured profile.
MAX_PROFILE_EVENTS = 5_000_000
MAX_FREQUENCIES = 2**22


def refuse_too_many_values(count: int) -> None:
    """`count` is of the values in a fit's records, or of as many as were counted."""
    if count > MAX_RECORD_VALUES:
        cause = f"they hold at least {count:,} values, and the limit is {MAX_RECORD_VALUES:,}"
        raise InputError("records", cause, "Cut each to the crossing and the vibration after it, or lower its rate")
