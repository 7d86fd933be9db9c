"""`softcell compile`."""


def run() -> None:
    """Compile and cache the numerical kernels, which the first command to need them would otherwise do."""
    from rich.console import Console

    from services.ingest.tables.plain import compile_reader
    from services.processing.compiling import compile_kernels
    from services.processing.fitting import compile_fit
    from services.simulator import compile_simulator
    from services.worker.compiling import compile_worker_kernels

    with Console(stderr=True).status("Compiling kernels; this takes two or three minutes, once"):
        compile_kernels()
        compile_fit()
        compile_reader()
        compile_worker_kernels()
        compile_simulator()
