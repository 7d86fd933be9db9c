import gc
import subprocess
import sys

from numba.core.dispatcher import Dispatcher

from benchmarks.kafka_fleet import batch_of, van_processor, van_samples
from services.processing.compiling import compile_kernels
from tests.needs import ROOT


def loaded():
    kernels = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    return {
        (each.py_func.__module__, each.py_func.__name__, signature) for each in kernels for signature in each.overloads
    }


def check():
    samples, processor = {"van": van_samples(0, days=30, fault="stuck_voltage")}, van_processor()
    compile_kernels()
    ready = loaded()
    assert len(processor.process(batch_of(samples)).fits) > 5
    assert loaded() == ready, loaded() - ready


def test_no_kernel_is_left_to_compile_in_the_middle_of_a_stream():
    """It would hold up every alert for seconds. Other tests have loaded kernels, so this needs a process of its own."""
    subprocess.run([sys.executable, "-c", f"from {__name__} import check; check()"], cwd=ROOT, check=True)
