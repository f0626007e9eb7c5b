# Every target creates .venv and installs the pinned requirements when it needs to.
PYTHON ?= python3
VENV ?= .venv
PORT ?= 8890
BIN := $(abspath $(VENV))/bin
READY := $(VENV)/.installed
export PATH := $(BIN):$(PATH)

.PHONY: book test lab live pdf export lint replicate replicate-check check-site \
	check-install bench pin clean

book: $(READY)
	"$(BIN)/python" -m tools.build

test: $(READY)
	"$(BIN)/python" -m pytest

lab: $(READY)
	"$(BIN)/jupyter" lab chapters

live: book
	"$(BIN)/python" -m tools.live --port $(PORT)

pdf: $(READY)
	"$(BIN)/python" -m tools.build pdf

check-site: book
	"$(BIN)/python" -m pytest checks/test_site.py checks/test_live.py

check-install: book
	"$(BIN)/python" -m pytest checks/test_install.py

export: $(READY)
	"$(BIN)/python" -m tools.export

lint: $(READY)
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"

replicate: $(READY)
	"$(BIN)/python" -m tools.replicate $(ONLY)

replicate-check: $(READY)
	"$(BIN)/python" -m tools.replicate --check $(ONLY)

# The peer pins an older pandas than it needs, so it comes without its dependencies.
bench: $(READY)
	"$(BIN)/uv" pip install --quiet --python "$(BIN)/python" --no-deps pystmomo==0.1.1
	"$(BIN)/python" -m tools.bench $(ONLY)

pin: $(READY)
	"$(BIN)/uv" pip compile --quiet --universal --python-version 3.11 --no-header \
		--no-annotate --extra dev pyproject.toml -o requirements.txt

clean:
	rm -rf _build

$(READY): requirements.txt pyproject.toml
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and \
		"Python 3.11 or later is needed: try make PYTHON=python3.11")'
	test -x "$(BIN)/python" || $(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet uv
	"$(BIN)/uv" pip install --quiet --compile-bytecode --python "$(BIN)/python" \
		-r requirements.txt -e .
	touch $@
