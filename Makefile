PYTHON ?= python3
BIN := .venv/bin
SOURCES := pyproject.toml setup.py $(wildcard csrc/*/*.[ch] edgeisvd/*/*.[ch] edgeisvd/*/*.pyx edgeisvd/*/*.pxi)
WARNINGS := -std=c11 -Wall -Wextra -Wpedantic -Werror

.PHONY: demo test test-long lint test-c schemas bench compare clean

demo: .venv/has-demo
	$(BIN)/edgeisvd demo

# Whole files go to four workers, the longest first: many tests only wait.
test: .venv/has-test
	$(BIN)/pytest -q -n 4 --dist loadfile --no-loadscope-reorder

test-long: .venv/has-test
	$(BIN)/pytest -q -n 2 -m long

lint: .venv/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PATH="$(BIN):$$PATH" cython-lint edgeisvd/*/*.pyx edgeisvd/*/*.pxi

# Needs the system's LAPACK (Debian: liblapack-dev).
test-c:
	mkdir -p build
	$(CC) $(WARNINGS) -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -Icsrc \
		csrc/*/*.c edgeisvd/tables/cells.c tests/c/*.c -llapack -lblas -lm -o build/test-c
	build/test-c

schemas: .venv/has-test
	$(BIN)/python -m edgeisvd.outputs.schemas

# BENCH is any of update, monitor, agent, many, scale and trust.
BENCH ?= update monitor
bench: .venv/has-bench
	for name in $(BENCH); do $(BIN)/python -m benchmarks.$$name || exit; done

# Speed and memory beside a git revision, as in: make compare WITH=HEAD~3 PARTS="monitor replay"
WITH ?= HEAD
compare: .venv/has-bench
	$(BIN)/python -m benchmarks.compare $(WITH) $(if $(PARTS),--parts $(PARTS))

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: $(SOURCES) | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@

clean:
	rm -rf .venv build dist *.egg-info edgeisvd/*/*.so
