"""Fusing a battery's refits and capacity tests into one estimate of its health."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sensor_core.ageing import tracker
from sensor_core.ageing.electrodes import MODES
from sensor_core.ageing.tracker import HEALTH, LEVELS, LOSSES, RATES, SHORTFALL, Evidence, RefitEvidence, Track
from sensor_core.battery_type import BatteryType
from sensor_core.capability import usable_capacity
from sensor_core.health.findings import Findings
from sensor_core.jit import clamp, kernel, or_zero
from sensor_core.learning.counting import Counted
from sensor_core.learning.wear import (
    LOSS_RANGE,
    PER_CAPACITY,
    Wear,
    curve_after,
    largest_capacity,
    no_wear,
    slopes_by_loss,
)
from sensor_core.linear import inverse_of, transformed
from sensor_core.model import DAY_S
from sensor_core.record import Record
from sensor_core.sensor.state import State

# Data tells of something if it would shrink a blind guess's standard deviation to this share.
BLIND_STD, INFORMATIVE_SHARE = 0.1, 0.8
EACH_PART = np.eye(HEALTH)
BLIND_TO_EACH = BLIND_STD**2 * EACH_PART
BLIND_TO_MIXES = BLIND_STD**2 * (np.pad(tracker.MIXES, (0, 1)) + np.diag(EACH_PART[SHORTFALL]))  # it knows usual wear
WIDEST_SOH_STD, WIDEST_LOSS_STD = 0.05, 0.1  # beyond these a figure is not yet worth publishing
CONFIRMING_FITS = 2  # a battery's first fits may be in the wrong valley, so they must be twice as sure
# Of a sudden change, and the fresh histories that must bear it out.
DISPUTING_PROBABILITY, CONFIRMING_HISTORIES = 0.03, 1.5
LEAST_STD = 0.007  # no current sensor's gain is surer
# A worn battery is less like its profile, so refits may misjudge these shares of what it has lost since its last test.
MISJUDGED_SHARE, UNSEEN_MISJUDGED_SHARE, MISPLACED_SHARE = 0.14, 0.2, 0.07
DEADBAND_STDS, WIDEST_DEADBAND, SETTLING_S = 1.8, 0.025, 7 * DAY_S  # the first is in standard deviations
INHERITED_STD = 0.03  # of a capacity that was learnt under another profile, or before there was a track
CLEAR_FADE = 2.0  # standard deviations
LONGEST_DAYS = 1e4  # keeps a wild clock from overflowing the covariance
TEST_STEPS = 4  # of the iterated update, which stops once a step is within three standard deviations


@dataclass(frozen=True)
class HealthEstimate:
    """Capacities are shares of the nameplate's."""

    capacity: float
    usable: float
    usable_std: float
    slopes: np.ndarray  # of the usable capacity's logarithm, by each part of the tracked health
    mean: np.ndarray
    covariance: np.ndarray


@kernel
def capacity_and_slopes(wear: Wear, health: np.ndarray) -> tuple[float, np.ndarray]:
    losses, slopes = np.empty(len(MODES)), np.full(HEALTH, -1.0)
    for mode in range(len(MODES)):
        losses[mode] = clamp(health[mode], *LOSS_RANGE)
    capacity, by_loss = curve_after(wear, losses)[1], slopes_by_loss(wear, losses)
    for mode in range(len(MODES)):
        slopes[mode] = -by_loss[PER_CAPACITY, mode] * capacity
    return capacity, slopes


def health_of(track: Track, battery_type: BatteryType) -> HealthEstimate:
    mean, covariance = tracker.summary(track)
    capacity, slopes = capacity_and_slopes(no_wear(battery_type), mean)
    usable = capacity * np.exp(-mean[SHORTFALL])
    usable_std = usable * np.sqrt(slopes @ covariance[LEVELS, LEVELS] @ slopes)
    return HealthEstimate(capacity, usable, usable_std, slopes, mean, covariance)


def exposure_cycles(state: State, time_s: float) -> float:
    """Use and time since data last bore on the battery's health."""
    days = min(abs(time_s - state.findings.usable_s) / DAY_S, LONGEST_DAYS)
    return float(state.unweighed_cycles + state.recorder.unfitted_soc / 2 + tracker.CYCLES_PER_DAY * days)


def drift_since(state: State, time_s: float) -> float:
    """How far health may have moved since then, as a share."""
    findings, cycles = state.findings, exposure_cycles(state, time_s)
    rate = np.fmax(math.hypot(findings.fade_per_cycle, findings.fade_per_cycle_std), tracker.RATE_STD)
    return math.sqrt((rate * cycles) ** 2 + tracker.LEVEL_WALK_STD[1] ** 2 * cycles)


def is_fading(findings: Findings) -> bool:
    return bool(findings.fade_per_cycle > CLEAR_FADE * findings.fade_per_cycle_std)


def track_at(state: State, battery_type: BatteryType, time_s: float) -> Track:
    """A copy of the battery's track, brought up to this time."""
    track, findings = tracker.Track.blank(), state.findings
    copy_track(state.track, track)
    if track.probability.any():
        tracker.predict(track, exposure_cycles(state, time_s))
        return track
    tracker.start_track(track, np.log(battery_type.model.capacity / usable_capacity(battery_type, battery_type.model)))
    if math.isfinite(findings.usable_ah):
        std_ah = max(findings.usable_std_ah, INHERITED_STD * findings.usable_ah)
        update_by_test(
            track, battery_type, findings.usable_ah / battery_type.nameplate_ah, std_ah / battery_type.nameplate_ah
        )
    return track


def update_by_test(track: Track, battery_type: BatteryType, usable: float, std: float) -> None:
    before, near = track.copy(), health_of(track, battery_type)
    for _ in range(TEST_STEPS):  # capacity is not linear in the losses, so a long step is made again from its end
        jacobian = near.usable * near.slopes
        copy_track(before, track)
        tracker.update_by_test(
            track, Evidence(jacobian[None] / std, np.array([usable - near.usable + jacobian @ near.mean[LEVELS]]) / std)
        )
        left, near = near.usable, health_of(track, battery_type)
        if abs(near.usable - left) < 3 * std:
            break


def copy_track(source: Record, target: Record) -> None:
    for name in source.layout.names or ():
        target[name] = source[name]


def update_by_tests(track: Track, battery_type: BatteryType, tests: list[Counted]) -> bool:
    """The latest that could be true. Gives whether there was one."""
    possible = [
        test for test in tests if 0 < test.usable < largest_capacity(battery_type) and test.std < WIDEST_SOH_STD
    ]
    if possible:
        update_by_test(track, battery_type, possible[-1].usable, possible[-1].std)
    return bool(possible)


@kernel
def is_informative(sensitivity: np.ndarray, blind: np.ndarray, jacobian: np.ndarray) -> np.ndarray:
    """For each row of the Jacobian, whether evidence of this sensitivity alone bears on that part of health."""
    seeing = inverse_of(inverse_of(blind) + sensitivity.T @ sensitivity)
    after, before, informative = (
        transformed(seeing, jacobian),
        transformed(blind, jacobian),
        np.empty(len(jacobian), np.bool_),
    )
    for row in range(len(jacobian)):
        informative[row] = after[row, row] < INFORMATIVE_SHARE**2 * before[row, row]
    return informative


def is_disputed(state: State, track: Track, trial: Track, change: float, novelty: float) -> bool:
    """A fit in the wrong valley looks like another pack, so a sudden change waits for fresh data to bear it out."""
    sudden = trial.probability[tracker.SUDDEN] > DISPUTING_PROBABILITY and math.isfinite(state.findings.usable_ah)
    before = max(np.sign(change) * track.disputed, 0)
    track.disputed = trial.disputed = state.track.disputed = sudden * np.sign(change) * (before + novelty)
    return bool(sudden and before + novelty < CONFIRMING_HISTORIES)


def fuse(
    state: State,
    battery_type: BatteryType,
    track: Track,
    evidence: RefitEvidence,
    tested: bool,
    novelty: float,
    time_s: float,
) -> HealthEstimate:
    """Take a refit into the track, and that into the state, unless the data says nothing of the capacity."""
    now, findings = health_of(track, battery_type), state.findings
    losses_observed = is_informative(evidence.sensitivity, BLIND_TO_EACH, EACH_PART)[LOSSES]
    if taken := is_informative(evidence.sensitivity, BLIND_TO_MIXES, now.slopes[None])[0]:
        trial = track.copy()
        tracker.update_by_refit(trial, evidence, novelty)
        after = health_of(trial, battery_type)
        if not after.capacity < largest_capacity(battery_type):  # no such battery exists, so the data is false
            return now
        if taken := not is_disputed(state, track, trial, after.usable - now.usable, novelty):
            copy_track(trial, track)
            now = after
        else:
            disputed_ah = abs(after.usable - now.usable) * battery_type.nameplate_ah
            findings.usable_std_ah = max(findings.usable_std_ah, disputed_ah / 2)
    if not (taken or tested):
        return now
    lost = 1 - now.capacity / battery_type.model.capacity
    if tested:
        track.tested_loss = lost
    copy_track(track, state.track)
    state.unweighed_cycles, findings.usable_s = 0, time_s
    widest = WIDEST_SOH_STD if state.fits >= CONFIRMING_FITS else WIDEST_SOH_STD / 2
    if now.usable_std < widest * battery_type.model.capacity or math.isfinite(findings.usable_ah):
        published = with_wear_error(now, lost, track.tested_loss, evidence.unseen)
        note_health(findings, published, losses_observed, float(battery_type.nameplate_ah), time_s, tested)
    return now


def with_wear_error(now: HealthEstimate, lost: float, tested_loss: float, unseen: float) -> HealthEstimate:
    """This variance stays out of the track: it is of how much was lost, and must not hide that something was."""
    size_std = (MISJUDGED_SHARE + UNSEEN_MISJUDGED_SHARE * unseen) * (lost - tested_loss)
    covariance = now.covariance.copy()
    covariance[LOSSES, LOSSES] += size_std**2 + (MISPLACED_SHARE * lost) ** 2 * EACH_PART[LOSSES, LOSSES]
    return replace(now, usable_std=math.hypot(now.usable_std, size_std * now.usable), covariance=covariance)


def held_offset(findings: Findings, now: HealthEstimate, nameplate_ah: float, time_s: float) -> float:
    """A steady battery's figure stays put while the track is near it. One that is new to us, or fading, follows."""
    settled = min(abs(time_s - np.fmin(findings.history_s[0], time_s)) / SETTLING_S, 1) ** 2
    still = min(max(CLEAR_FADE - findings.fade_per_cycle / findings.fade_per_cycle_std, 0.0), 1.0)
    deadband = min(DEADBAND_STDS * now.usable_std, WIDEST_DEADBAND * now.usable) * settled * still
    return min(max(or_zero(findings.usable_ah / nameplate_ah - now.usable), -deadband), deadband)


def note_health(
    findings: Findings,
    now: HealthEstimate,
    losses_observed: np.ndarray,
    nameplate_ah: float,
    time_s: float,
    tested: bool,
) -> None:
    findings.fade_per_cycle = -now.slopes[LOSSES] @ now.mean[RATES]
    findings.fade_per_cycle_std = np.sqrt(now.slopes[LOSSES] @ now.covariance[RATES, RATES] @ now.slopes[LOSSES])
    held = 0.0 if tested else held_offset(findings, now, nameplate_ah, time_s)
    findings.usable_ah, findings.capacity_ah = (np.array([now.usable, now.capacity]) + held) * nameplate_ah
    findings.usable_std_ah = math.hypot(now.usable_std, LEAST_STD * now.usable, held) * nameplate_ah
    losses_std = np.sqrt(now.covariance.diagonal()[LOSSES])
    known = (losses_observed | np.isfinite(findings.losses)) & (losses_std < WIDEST_LOSS_STD)
    findings.losses, findings.losses_std = np.where(known, [now.mean[LOSSES], losses_std], np.nan)
