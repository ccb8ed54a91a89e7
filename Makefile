PYTHON ?= python3
BIN := .venv/bin
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test quick lint soak fuzz calibrate bench constraints

demo: .venv/.product  ## Serve a simulated fleet. Options go in ARGS, as in ARGS="--port 9000".
	$(BIN)/fleetverdict demo $(ARGS)

test: .venv/.test  ## Tests that need Kafka, Prometheus or Chromium skip where those are missing.
	$(BIN)/pytest -n 3 --dist loadfile $(ARGS)

quick: .venv/.test  ## The core and the methods, in about a minute. It starts no server and no browser.
	$(BIN)/pytest -n 2 --dist worksteal tests/test_*.py tests/config tests/ledger tests/timeline tests/verdicts tests/stats \
		--ignore tests/stats/test_age_calibration.py --ignore tests/stats/test_exact_plan.py $(ARGS)

lint: .venv/.test .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports

soak: .venv/.test  ## Random faults and losses on three real brokers.
	$(BIN)/python -m tools.soak $(ARGS)

fuzz: .venv/.test  ## Five minutes of atheris on the parsers.
	$(BIN)/python -m pip install --quiet --target .venv/fuzz --upgrade atheris==3.0.0
	PYTHONPATH=.venv/fuzz $(BIN)/python -m tools.fuzz -artifact_prefix=.venv/fuzz/ $(ARGS)

calibrate: .venv/.test  ## True risks and false alarms, by simulation.
	$(BIN)/python -m tools.calibration $(ARGS)
	$(if $(ARGS),,$(BIN)/python -m tools.calibration.ages)

bench: .venv/.test .venv-quix/.installed  ## Speed and memory, beside the peers.
	$(BIN)/python -m tools.benchmarks $(ARGS)

constraints: .venv/.test .venv/.lint  ## Pin what is installed.
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed; name it with PYTHON=")'
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/.test .venv/.lint: .venv/.%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	@touch $@

# Quix Streams, which only the benchmark needs, cannot share the pinned versions.
.venv-quix/.installed: tools/benchmarks/quix-requirements.txt
	$(PYTHON) -m venv .venv-quix
	.venv-quix/bin/python -m pip install --quiet --requirement $<
	@touch $@
