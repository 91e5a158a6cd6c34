PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

READY := .venv/ready
LONG_STAGES := solve_hurricane benchmark benchmark_gridless benchmark_reading timings
NOTEBOOKS := $(basename $(notdir $(wildcard notebooks/*.ipynb)))

.PHONY: paper status test lab lint notebooks pins

# Rebuild every table and figure, and the report.
paper: $(READY)
	@if "$(BIN)/dvc" status --quiet $(LONG_STAGES); then \
		echo "Reusing the committed results of the long stages ($(LONG_STAGES))."; \
		echo "To compute them again, which takes about an hour: . .venv/bin/activate && dvc repro --force"; \
	else \
		echo "The code or parameters of a long stage have changed. It will run again."; \
	fi
	"$(BIN)/dvc" repro
	@echo "Open report/index.html"

# Fail if the results of a long stage are older than its code or parameters.
status: $(READY)
	"$(BIN)/dvc" status --quiet $(LONG_STAGES)

# Run the tests and doctests, and compare each notebook with its stored outputs.
test: $(READY)
	"$(BIN)/pytest" --nbval --nbval-current-env

lab: $(READY)
	"$(BIN)/jupyter" lab notebooks

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

# Store fresh outputs in the notebooks, after a change that was meant to alter them. No stage
# reads stored outputs, so those that were up to date before are recorded as up to date after.
notebooks: $(READY)
	"$(BIN)/dvc" repro --single-item $(NOTEBOOKS)
	"$(BIN)/python" -m compendium.execute --store $(NOTEBOOKS)
	"$(BIN)/dvc" commit --force $(NOTEBOOKS)

# Needs uv. Pins that still fit pyproject.toml are kept.
pins:
	uv pip compile pyproject.toml --all-extras --group compendium --universal --quiet \
		--python-version 3.11 --fork-strategy fewest --no-annotate \
		--custom-compile-command "make pins" --output-file requirements.txt

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c "import sys; sys.exit(sys.version_info < (3, 11) and 'Python 3.11 or later is needed: name one, as in make PYTHON=python3.12')"
	$(PYTHON) -m venv .venv
	"$(BIN)/python" -m pip install --quiet --no-deps --requirement requirements.txt --editable .
	touch $@
