# Every target sets up what it needs: uv in .tools, and the locked dependencies in .venv.
PYTHON ?= python3
UV := .tools/bin/uv
BIN := .venv/bin
# Which tests `make test` runs. With MARKS= it runs all.
MARKS := not long

# Without cached bytecode, every process that a test starts would compile pandas anew.
unexport PYTHONDONTWRITEBYTECODE
# Compiling every package takes a minute, so the checks compile only what they import.
install demo bench: export UV_COMPILE_BYTECODE = true

.PHONY: install demo test lint lowest bench faults

install: .venv/installed

demo: install
	@$(BIN)/allocator demo

test: .venv/installed
	$(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4 --dist loadfile \
		--no-loadscope-reorder -m "$(MARKS)" $(ARGS)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# In an environment of its own, with the oldest version that each direct dependency may have.
lowest: | $(UV)
	$(UV) venv --quiet --clear --python $(PYTHON) .tools/lowest
	$(UV) pip install --quiet --python .tools/lowest --resolution lowest-direct \
		--only-binary :all: --extra alerts --extra cluster --extra yahoo \
		--requirements pyproject.toml
	$(UV) pip install --quiet --python .tools/lowest --no-deps --editable .
	.tools/lowest/bin/python -P tests/lowest.py

bench: install
	$(BIN)/python -m compileall -q allocator
	$(BIN)/python -m benchmarks $(ARGS)

faults: .venv/installed
	$(BIN)/python -m tests.faults $(ARGS)

$(UV):
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet --disable-pip-version-check uv

.venv/installed: pyproject.toml uv.lock | $(UV)
	$(UV) sync --quiet --frozen --python $(PYTHON)
	@touch $@
