"""Getting every kernel ready before the first sample."""

import numpy as np
from numba.core.event import install_recorder

from schemas.profile import Battery
from schemas.settings import SensorSettings
from sensor_core.ageing.tracker import Track, predict
from sensor_core.cells.frames import table_frames
from sensor_core.samples import blank_samples
from services.processing.batch import Outputs, SampleBatch
from services.processing.processor import Processor
from services.processing.profiles import Profiles, generic_profile


def compile_kernels(profiles: Profiles | None = None) -> None:
    """Compile every kernel, or load it from the cache, by taking one made-up battery as far as a refit.

    Profiles that are at hand save making a generic one, which is a third of a start. They may not reach every kernel,
    so they suffice only when the cache is warm.
    """
    with install_recorder("numba:compile") as compiled:
        predict(Track.blank(), 0.0)  # which only a second refit reaches
        is_warm = profiles and _run_made_up_battery(profiles).fits and not compiled.buffer
    if not is_warm:
        battery = Battery(chemistry="nmc", capacity_ah=1, v_min=2.8, v_max=4.2)
        _run_made_up_battery(Profiles([generic_profile(battery)]))


def _run_made_up_battery(profiles: Profiles) -> Outputs:
    ocv, nameplate = profiles.profiles[0].ocv, profiles.profiles[0].nameplate
    samples = blank_samples(300)
    samples["time_s"] = 10.0 * np.arange(len(samples))
    samples["current_a"] = -1.5 + 0.5 * np.sin(samples["time_s"])
    samples["voltage_v"] = np.interp(np.linspace(0.95, 0.05, len(samples)), ocv.soc, ocv.cell_voltage_v)
    samples["voltage_v"] += 0.1 * samples["current_a"]
    samples["temperature_c"] = 25.0
    defaults = SensorSettings.model_construct()
    samples = np.concatenate([samples[:100], samples[130:200], samples[100:130], samples[200:]])  # with a late upload
    cells = table_frames(np.repeat(samples["voltage_v"][:, None], 3, axis=1))
    samples["current_a"] *= nameplate.capacity_ah
    samples["voltage_v"] *= nameplate.series
    return Processor(profiles, defaults).process(
        SampleBatch(["cell"], [profiles.names[0]], np.zeros(len(samples), int), samples, cells=cells)
    )
