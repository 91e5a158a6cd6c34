PYTHON ?= python3
# The number of notebooks, or of tests, that run at once.
JOBS ?= 2
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)
# The install compiles no module, so Python must keep each one that it compiles on first use.
unexport PYTHONDONTWRITEBYTECODE

READY := .venv/ready
LONG_STAGES := solve_hurricane solve_true_hurricane benchmark benchmark_gridless benchmark_reading timings
NOTEBOOKS := $(shell ls notebooks | sed -n 's/\.ipynb$$//p')
SIDE_BY_SIDE := xargs -n 1 -P $(JOBS)

.PHONY: paper notebooks long engine status test lab lint pins install

# Rebuild every table and figure, and the report. DVC runs one stage at a time, so each stage that
# reads only the long stages' results gets a process of its own. The last call runs the rest.
paper: long
	echo $(NOTEBOOKS) verify_hurricane | $(SIDE_BY_SIDE) "$(BIN)/dvc" --wait-for-lock repro --single-item
	"$(BIN)/dvc" repro
	@echo "Open report/index.html"

# Store fresh outputs in the notebooks, and then bring all else up to date, dvc.lock included.
notebooks: long
	echo $(NOTEBOOKS) | $(SIDE_BY_SIDE) "$(BIN)/python" -m compendium.execute --store
	$(MAKE) paper

# The long stages measure times, so they have the machine to themselves.
long: engine
	@if "$(BIN)/dvc" status --quiet $(LONG_STAGES); then \
		echo "Reusing the committed results of the long stages ($(LONG_STAGES))."; \
		echo "To compute them again, in about 40 minutes: . .venv/bin/activate && dvc repro --force"; \
	else \
		echo "The code or parameters of a long stage have changed. It will run again."; \
		"$(BIN)/dvc" repro --keep-going $(LONG_STAGES) && "$(BIN)/dvc" status $(LONG_STAGES) --quiet; \
	fi

# Compile the engine's loops once, before several processes each do so.
engine: $(READY)
	@"$(BIN)/python" -c "from cvarlib.lp.automatic import load_engine; load_engine()"

# Fail if the results of a long stage are older than its code or parameters.
status: $(READY)
	"$(BIN)/dvc" status --quiet $(LONG_STAGES)

# Run the tests and doctests, and compare each notebook with its stored outputs. A notebook's cells
# share a kernel, so each file goes to one worker.
test: engine
	OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 VECLIB_MAXIMUM_THREADS=1 \
		"$(BIN)/pytest" --nbval --nbval-current-env \
		--numprocesses $(JOBS) --dist loadfile --no-loadscope-reorder

lab: $(READY)
	"$(BIN)/jupyter" lab notebooks

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/check-jsonschema" --builtin-schema vendor.github-workflows .github/workflows/*.yml
	"$(BIN)/mypy"

# Needs uv. Pins that still fit pyproject.toml are kept.
pins:
	uv pip compile pyproject.toml --all-extras --group compendium --universal --quiet \
		--python-version 3.11 --fork-strategy fewest --no-annotate \
		--custom-compile-command "make pins" --output-file requirements.txt

install: $(READY)

# Compiling every installed module would take most of the time, and few of them are ever imported.
$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: name one, as in make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --no-compile --no-deps --requirement requirements.txt --editable .
	touch $@
