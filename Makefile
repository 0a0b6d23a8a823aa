PYTHON ?= python3
BIN := .venv/bin
# Idle BLAS threads would take the cores from the other tests.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q
INSTALLED := .venv/installed
COMPOSE ?= docker compose
WORKERS ?= 2
RESULTS ?= ./results
BENCH ?= startup slots local again driver release scale peer accuracy newton entries parts statuses projection snapshots steps networks online graph_reading
# The containers run as you, so that the results are yours, but never as root.
CONTAINER_USER := $(patsubst 0:%,1000:1000,$(shell id -u):$(shell id -g))
# Compose 1 finds a relative folder only if it begins with a dot.
dotted = $(if $(filter-out /% .% ~%,$(firstword $($1))),$1="./$($1)")
FOLDERS = $(foreach name,MODELS GRAPHS DATA RESULTS,$(call dotted,$(name)))

.PHONY: demo test test-slow test-hosts lint bench compose dist check-wheel check-platforms check-lowest

demo: $(INSTALLED)
	$(BIN)/distopt solve examples/section_vi.py --graph graphs/abilene.edges --method dpp --check

test: $(INSTALLED)
	$(PYTEST) -n 2 -m "not slow"

test-slow: $(INSTALLED)
	$(PYTEST) -n 2 -m slow

test-hosts: $(INSTALLED)
	$(PYTEST) -rs tests/hosts

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32

# About an hour, on a machine that is doing nothing else. One part: make bench BENCH=slots
bench: $(INSTALLED)
	for name in $(BENCH); do $(BIN)/python -m benchmarks.$$name || exit; done

# Not `up --exit-code-from driver`, which would end the run when a worker dies.
compose: .env | $(RESULTS)
	$(COMPOSE) build
	$(FOLDERS) $(COMPOSE) up --detach --scale worker=$(WORKERS) head worker \
		&& $(FOLDERS) $(COMPOSE) run --rm --no-deps driver; status=$$?; $(COMPOSE) down; exit $$status

.env: | $(RESULTS)
	umask 077; printf 'RAY_AUTH_TOKEN=%s\nDISTOPT_USER=%s\n' \
		"$$(od -An -N32 -tx1 /dev/urandom | tr -d ' \n')" $(CONTAINER_USER) > $@

$(RESULTS):
	mkdir -p $@
	[ "$$(id -u)" != 0 ] || chown $(CONTAINER_USER) $@

dist: $(INSTALLED)
	$(BIN)/python -m build

check-wheel: $(INSTALLED)
	PYTHON=$(PYTHON) .ci/check-wheel

check-platforms: $(INSTALLED)
	.ci/check-platforms

check-lowest:
	PYTHON=$(PYTHON) .ci/check-lowest

$(INSTALLED): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
