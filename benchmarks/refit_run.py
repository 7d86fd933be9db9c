"""Prints a refit's CPU time in the tree that is named. It uses only what every release has."""

import sys
import time

import numpy as np

sys.path.insert(0, sys.argv[1])

from schemas.profile import Battery
from schemas.settings import SensorSettings
from sensor_core.samples import blank_samples
from services.processing import processor
from services.processing.batch import SampleBatch
from services.processing.fitting import fit_profile
from services.processing.profiles import Profiles

BATTERIES = 3

given, refit, times_s = np.load(sys.argv[2]), processor.refit, []
samples = blank_samples(len(given))
for name in given.dtype.names:
    samples[name] = given[name]
battery, fitted = Battery.model_validate_json(sys.argv[3]), samples[: int(sys.argv[4])]
profiles = Profiles([fit_profile([fitted], battery, SensorSettings(), "type").profile])


def timed(*arguments: object) -> object:
    began_s = time.process_time()
    fit = refit(*arguments)
    times_s.append(time.process_time() - began_s)
    return fit


processor.refit = timed
means_s = []
for index in range(BATTERIES + 1):  # the first loads the kernels
    times_s.clear()
    batch = SampleBatch([f"b{index}"], [None], np.zeros(len(samples), int), samples)
    processor.Processor(profiles, SensorSettings()).process(batch)
    means_s.append(np.mean(times_s))
print(min(means_s[1:]), len(times_s))
