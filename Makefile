PYTHON ?= python3
TORCH ?= auto
BIN := .venv/bin
# Many tests start processes, which would each compile the package again without its bytecode.
# Memory that glibc keeps, and takes in large pages, is not faulted in again for every array.
# The files keep the order that tests/conftest.py gives them.
MALLOC := glibc.malloc.mmap_threshold=33554432:glibc.malloc.trim_threshold=268435456
PYTEST := PYTHONPATH="$(CURDIR)/tests/startup" PYTHONDONTWRITEBYTECODE= \
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 GLIBC_TUNABLES=$(MALLOC):glibc.malloc.hugetlb=1 \
	$(BIN)/python -m pytest --numprocesses 2 --dist loadfile --no-loadscope-reorder
QUICK := $(addprefix tests/,test_layers.py problem/priors io core/embeddings core/estimators \
	core/proposals core/sampling core/test_schedule.py compute)

.PHONY: install demo test test-all test-quick lint docs

install: .venv/installed

# Naming a build of PyTorch installs again, even if nothing else has changed.
ifneq ($(TORCH),auto)
.PHONY: .venv/installed
endif

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) scripts/install.py --check
	$(PYTHON) -m venv .venv
	$(BIN)/python scripts/install.py $(TORCH)
	touch $@

demo: install
	$(BIN)/python train.py experiment=quick

test: install
	$(PYTEST) -m "not slow"

test-all: install
	$(PYTEST)

test-quick: install
	$(PYTEST) $(QUICK)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: install
	$(BIN)/mkdocs build --strict
