"""Which trains cross one bridge, and at which speeds. Nothing here loads JAX."""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbridge.core.errors import InputError, StudyWarning
from jaxbridge.core.parameters import Record
from jaxbridge.eurocode.rules.load_models import refuse_hslm_a_on_short_span, takes_only_hslm_b
from jaxbridge.eurocode.rules.settings import SPEED_MARGIN, Rules
from jaxbridge.eurocode.rules.spans import Spans
from jaxbridge.eurocode.rules.timetable import Service
from jaxbridge.sweep.axes import Axis
from jaxbridge.traffic.base import Traffic
from jaxbridge.traffic.trains import HSLM_A, HSLM_B, hslm_b, is_hslm, read_train

# Of its top speed, where the range starts for a train that never passes `lowest_speed`. The code's 40 m/s is as much
# of 200 km/h.
_SLOW_TRAIN_FROM = 0.72
_OWN_AXLES = ("train", "axle_load", "axle_mass", "axle_loads", "axle_positions")


class Trains(NamedTuple):
    traffic: Traffic
    # The axis of trains, or none if the traffic itself is the only one.
    axes: tuple[Axis, ...]
    services: tuple[Service, ...]
    # Whether the check chose HSLM-A, or was free to leave it out, so that it must suit the deck.
    chosen_by_code: bool = False


def trains_for(traffic: Traffic, rules: Rules, swept: tuple[Axis, ...], spans: Spans | None) -> Trains:
    """`swept` is the study's axis of trains, if it has one. `spans` is None if only the modes will show them."""
    if rules.trains is not None:
        _refuse_second_list(traffic, rules, swept)
        found = _with_load_models(traffic, list(rules.trains.services), spans)
    else:
        found = _without_timetable(traffic, swept)
        found = found._replace(services=_with_fatigue_keys(found.services, rules))
        if len(found.services) > 1 and any(each.name == HSLM_B for each in found.services):
            found = _with_load_models(traffic, list(found.services), spans)
    runs_hslm_a = any(each.name in HSLM_A and not each.fatigue_only for each in found.services)
    if found.chosen_by_code and spans is not None and runs_hslm_a:
        refuse_hslm_a_on_short_span(spans, listed=rules.trains is not None or bool(swept))
    return found


def _without_timetable(traffic: Traffic, swept: tuple[Axis, ...]) -> Trains:
    if swept:
        return Trains(traffic, swept, tuple(Service(each.name, each) for each in swept[0].columns["train"]))
    train = traffic.value_of("train")
    unstated = "train" in traffic.parameters and not traffic.given("train", "axle_load", "axle_mass", "axle_loads")
    if unstated or (train is not None and train.name == "HSLM-A"):
        return _on_axis(traffic.unchecked(train=None), _hslm_a())._replace(chosen_by_code=unstated)
    return Trains(traffic, (), (Service(traffic.kind if train is None else train.name, train),))


def _with_load_models(traffic: Traffic, services: list[Service], spans: Spans | None) -> Trains:
    """HSLM-B runs wherever its N and d are known, and then replaces HSLM-A on a span that takes it alone."""
    if all(each.fatigue_only for each in services):
        services = _hslm_a() + services
    listed = next((each for each in services if each.name == HSLM_B), Service(HSLM_B, None))
    traffic.all_or_none("axle_count", "axle_spacing")
    count = traffic.value_of("axle_count") or listed.axle_count
    spacing = traffic.value_of("axle_spacing") or listed.axle_spacing
    services = [each for each in services if each is not listed]
    if count is not None and spacing is not None:
        if spans is not None and takes_only_hslm_b(spans):
            services = [each._replace(fatigue_only=True) if each.name in HSLM_A else each for each in services]
            services = [each for each in services if each.trains_per_day or not each.fatigue_only]
        services.insert(0, listed._replace(train=hslm_b(count, spacing)))
    elif listed.train is not None and not any(each.name in HSLM_A and not each.fatigue_only for each in services):
        raise InputError("axle_count", "HSLM-B needs it", "Give N as axle_count and d as axle_spacing")
    return _on_axis(traffic.unchecked(axle_count=None, axle_spacing=None), services)._replace(chosen_by_code=True)


def _hslm_a() -> list[Service]:
    return [Service(name, read_train(name, Path())) for name in HSLM_A]


def _on_axis(traffic: Traffic, services: list[Service]) -> Trains:
    names = np.array([each.name for each in services], dtype=object)
    trains: list[Record | None] = [each.train for each in services]
    return Trains(traffic, (Axis("train", names, {"train": trains}),), tuple(services))


def _refuse_second_list(traffic: Traffic, rules: Rules, swept: tuple[Axis, ...]) -> None:
    if "train" not in traffic.parameters:
        raise InputError("trains", f"'{traffic.kind}' traffic has its own axles", 'Remove one, or take type = "forces"')
    for key in ["train"] * len(swept) + traffic.given(*_OWN_AXLES) + rules.given("trains_per_day", "service_speed"):
        cause = "trains in [check] already lists the trains, so the value is given twice"
        raise InputError(key, cause, "Remove it, and give it there. A bridge keeps only axle_count and axle_spacing")


def _with_fatigue_keys(services: tuple[Service, ...], rules: Rules) -> tuple[Service, ...]:
    """The lists in [check] have a value for each train. One number of trains a day is shared among them."""
    count = len(services)
    for key in rules.given("trains_per_day", "service_speed"):
        if np.shape(rules.value_of(key)) not in ((), (count,)):
            cause = f"the list has {len(rules.value_of(key))} values, and the number of trains is {count}"
            remedy = "Give one value, or one for each train in order, or a table as trains; HSLM-A is ten trains"
            raise InputError(key, cause, remedy)
    daily = rules.trains_per_day
    if daily is not None and not np.ndim(daily):
        daily = daily / count
    per_day, speeds = (np.broadcast_to(each, count).tolist() for each in (daily, rules.service_speed))
    return tuple(each._replace(trains_per_day=per_day[i], service_speed=speeds[i]) for i, each in enumerate(services))


def top_speed_on(service: Service, rules: Rules) -> float:
    """The highest speed at which the train may cross this bridge."""
    return float(min(service.top_speed or rules.line_speed, rules.line_speed))


def service_speed_on(service: Service, rules: Rules) -> float:
    """For fatigue. A table of trains serves the whole line, so a bridge's line speed holds its trains back."""
    if service.service_speed is None:
        return top_speed_on(service, rules)
    return service.service_speed if rules.trains is None else min(service.service_speed, rules.line_speed)


def speed_range(service: Service, rules: Rules) -> tuple[float, float]:
    """The speeds of the dynamic analysis. Those of a table's train take in the speed at which it runs every day."""
    top, lowest = top_speed_on(service, rules), rules.lowest_speed
    if top < rules.line_speed and top <= lowest:
        lowest = _SLOW_TRAIN_FROM * top
    if rules.trains is not None and service.service_speed is not None:
        lowest = min(lowest, service.service_speed)
    return float(lowest), SPEED_MARGIN * top


def warn_of_unreached_line_speed(services: tuple[Service, ...], rules: Rules) -> None:
    fastest = max(top_speed_on(each, rules) for each in services if not each.fatigue_only)
    if fastest < rules.line_speed * (1 - 1e-3):
        message = (
            f"No train runs at the line speed of {3.6 * rules.line_speed:.0f} km/h, so the verdict holds only up to "
            f"{3.6 * fastest:.0f} km/h. To verify the line speed, list a train or HSLM without a top_speed."
        )
        warnings.warn(message, StudyWarning, stacklevel=2)


def warn_of_uncounted_trains(services: tuple[Service, ...], rules: Rules) -> None:
    """A real train whose number a day was forgotten would do no damage."""
    uncounted = [each.name for each in services if each.trains_per_day is None and not is_hslm(each.name)]
    if "fatigue" in rules.counted and uncounted and any(each.trains_per_day for each in services):
        message = f"Fatigue leaves out {', '.join(uncounted)}. Give trains_per_day for each, or 0 if that is intended."
        warnings.warn(message, StudyWarning, stacklevel=2)
