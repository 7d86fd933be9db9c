PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
KERNELS := $(shell find sensor_core services/simulator -name '*.py'; grep -rl --include='*.py' sensor_core.jit services)

.PHONY: demo test lint bench

demo: $(VENV)/.kernels
	exec $(BIN)/softcell demo $(ARGS)

test: lint $(VENV)/.kernels
	$(BIN)/pytest --numprocesses 2 --dist loadfile $(ARGS)

lint: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/.bench $(VENV)/.kernels
	$(BIN)/python -m benchmarks.replay_speed
	$(BIN)/python -m benchmarks.refit_speed
	$(BIN)/python -m benchmarks.sensor_speed
	$(BIN)/python -m benchmarks.worker_speed

$(VENV)/.product: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(INSTALL) .
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: $(VENV)/.product
	$(INSTALL) '.[$*]'
	touch $@

# numba notices a change to a kernel's own file but not to the kernels that it calls, so any change clears them all.
$(VENV)/.kernels: $(VENV)/.product $(KERNELS)
	find sensor_core services -name '*.nb[ic]' -delete
	$(BIN)/softcell compile
	touch $@
