"""More kinds of simulated traffic, for the trials' score.py: give it --families with this file."""
import numpy as np

from traffic import (ALL_ERRORS, CREEP, DAY, HOUR, MINUTE, OUTAGE, SLOW_ROUTE, SLOW_TAIL, SLOWDOWN, SOME_ERRORS, Family,
                     Fault, arrivals, daylight, fail_fast, service, some, time_left, wander)


def office_hours(rng, seconds):
    """Busy from 08:00 to 18:00, with a request every few minutes at night."""
    def load(times):
        hours = times % DAY / HOUR
        return np.where((hours >= 8) & (hours < 18), 1, 0.004)
    return service(rng, arrivals(rng, seconds, 1, load))


def cold_starts(rng, seconds):
    """A request every 10 s, of which 3% wait a second or so for a new instance."""
    requests = service(rng, arrivals(rng, seconds, 0.1))
    requests.loc[some(rng, requests, 0.03), "ms"] += rng.uniform(600, 1500)
    return requests


def hourly_job(rng, seconds):
    """For the first 90 s of each hour, everything is four times slower."""
    requests, starts = service(rng, arrivals(rng, seconds, 1)), np.arange(0, seconds, HOUR)
    return requests.assign(ms=requests.ms * np.where(time_left(requests, starts, np.full(len(starts), 90)) > 0, 4, 1))


def drifting(rng, seconds):
    """The level wanders by about 12% from one half hour to the next."""
    requests = service(rng, arrivals(rng, seconds, 1))
    return requests.assign(ms=requests.ms * wander(rng, requests, 0.12, 30 * MINUTE))


def heavy_tail(rng, seconds):
    """Pareto latencies, whose variance is all but infinite."""
    requests = service(rng, arrivals(rng, seconds, 1), sigma=0.2)
    return requests.assign(ms=requests.ms * (1 + rng.pareto(2.1, len(requests))))


def whole_milliseconds(rng, seconds):
    """A fast service, timed by a clock that counts whole milliseconds."""
    requests = service(rng, arrivals(rng, seconds, 1))
    return requests.assign(ms=np.floor(requests.ms / 8))


def error_bursts(rng, seconds):
    """Some 0.2% fail, and a few times a day all do for three seconds."""
    requests = service(rng, arrivals(rng, seconds, 2, lambda times: 0.3 + 0.7 * daylight(times)))
    fail_fast(rng, requests, 0.002)
    starts = np.sort(rng.uniform(0, seconds, int(4 * seconds / DAY)))
    requests.loc[time_left(requests, starts, np.full(len(starts), 3)) > 0, "status"] = "5xx"
    return requests


def by_day(fault):
    return Fault(fault.inject, fault.seconds, fault.tag, hours=(9, 16))


FAMILIES = [
    Family(office_hours, [by_day(SLOWDOWN), by_day(OUTAGE), by_day(ALL_ERRORS), by_day(SLOW_ROUTE)]),
    Family(cold_starts, [SLOWDOWN, ALL_ERRORS, OUTAGE, CREEP]),
    Family(hourly_job, [SLOWDOWN, SLOW_ROUTE, CREEP, SOME_ERRORS]),
    Family(drifting, [SLOW_TAIL, SLOWDOWN, CREEP, SLOW_ROUTE]),
    Family(heavy_tail, [SLOW_ROUTE, SLOWDOWN, OUTAGE, CREEP]),
    Family(whole_milliseconds, [SLOWDOWN, SLOW_ROUTE, CREEP, SLOW_TAIL]),
    Family(error_bursts, [SOME_ERRORS, SLOWDOWN, ALL_ERRORS, OUTAGE]),
]
