"""`fit --pulse-test`: a profile that starts from a pulse test's local circuits, in place of a generic curve."""

import numpy as np

from sensor_core.fuzzy import infer_each
from sensor_core.learning.trace import trace_of
from sensor_core.methods.circuit import Circuit, find_pulse_test, fit_circuit
from sensor_core.methods.recording import UnsuitableDataError, recording_of, rms
from sensor_core.parameters import SOC_SETS, Model
from services.errors import InputError
from services.processing.fitting import FittedProfile, fit_or_refuse, generic_for, with_profile

RESTED_SPREAD_V = 0.005  # how far a step's OCV may be from the true one, its rest being short
DIFFUSION_SHARE = 0.3  # of the generic model's: the circuits' RC pairs have already taken up most of it
LEAST_RISE_V = 1e-4  # over the whole range of SoC; a profile's curve must rise


def fit_pulse_test(
    fitted: FittedProfile, recordings: list[np.ndarray], as_new_ah: float | None, evaluations: int
) -> FittedProfile:
    """`fitted` is the ordinary fit of the same recordings, which gives the steps their SoC.

    The learner then runs again from the circuits, to add what they lack: temperature, diffusion and the error's size.
    """
    first, battery = fitted.first_fit, fitted.profile.nameplate
    try:
        test = find_pulse_test(recording_of(first.problem.rows, first.battery_type, first.fit.soc), battery.capacity_ah)
    except UnsuitableDataError as error:
        raise InputError(f"{error}; leave out --pulse-test") from None
    circuit, start = fit_circuit(test), generic_for(recordings, battery)
    start["reference_c_rate"], start["ocv_spread_v"] = first.battery_type.reference_c_rate, RESTED_SPREAD_V
    start["fitted"] = 1  # its curve has been measured, so no electrodes may stand in for it
    start["model"] = model_from(circuit, start["model"], first.fit.model, battery.capacity_ah)
    settings = first.problem.settings
    rows = np.concatenate([trace_of(samples, start, settings) for samples in recordings])
    second = fit_or_refuse(rows, start, settings, evaluations, "leave out --pulse-test")
    found = (
        f"The pulse test has {len(test.steps)} steps, from SoC {circuit.soc[0]:.0%} to {circuit.soc[-1]:.0%}. Their "
        f"circuits follow it within {1000 * rms(circuit.errors_v(test.recording)):.1f} mV a cell (RMS)."
    )
    fitted = with_profile(second, battery, fitted.profile.battery_type, as_new_ah)
    fitted.advice.insert(0, found)
    return fitted


def model_from(circuit: Circuit, generic: Model, learnt: Model, nameplate_ah: float) -> Model:
    """The generic model with the circuits' values. Between and beyond the steps, OCV has the learnt shape."""
    model, soc = generic.copy(), learnt["ocv_soc"]
    shifts_v = circuit.ocv_v - np.interp(circuit.soc, soc, learnt["ocv_v"])
    ocv_v = learnt["ocv_v"] + np.interp(soc, circuit.soc, shifts_v)
    model.ocv_soc, model.ocv_v = soc, np.maximum.accumulate(ocv_v) + LEAST_RISE_V * soc
    model.capacity = learnt["capacity"]
    model.hysteresis_v[:] = 0  # every rest is reached from the same side, so the test can't show any
    model.diffusion_soc_per_c_rate *= DIFFUSION_SHARE
    model.skin_soc_per_c_rate *= DIFFUSION_SHARE
    _, instant_v_per_c, lagged_v_per_c, _ = nameplate_ah * infer_each(circuit.soc, circuit.values, SOC_SETS)
    model.ohmic_v_per_c_rate = instant_v_per_c.min()  # k is one constant, so the kinetics take what varies with SoC
    model.kinetic_v = (instant_v_per_c - instant_v_per_c.min()) * model.exchange_c_rate
    model.overpotential_v_per_c_rate, model.tau_s = lagged_v_per_c, np.median(circuit.rp_ohm * circuit.cp_f)
    return model
