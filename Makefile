# Every target sets up what it needs. PYTHON makes the virtual environment in VENV.
# With OFFLINE=1, no target looks for an MG5 on the internet.
PYTHON ?= python3
VENV ?= .venv
SIZE ?= quick
CUDA ?= 13
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check install --quiet
NATIVE := madnis_core/model/native/*.[ch] PLUGIN/*/standalone/*/*.c templates/*/*.[ch] templates/*/*.f90
BUILT := madnis_core/model/native/*.so PLUGIN/*/standalone/*/*.so PLUGIN/*/standalone/declarations.py
APART := slurm or condor or arm or gpu

.PHONY: help demo test test-all sweep test-slurm test-condor test-arm gpu lint bench paper docs mg5 any-mg5 lhapdf pythia8 old-pythons compilers clean

help: ## list these targets
	@sed -n 's/^\([a-z0-9-]*\):.*## \(.*\)/make \1\t\2/p' Makefile | expand -t 18

demo: any-mg5 ## VEGAS beside MadNIS
	$(BIN)/mg5-madnis demo --output out/demo

test: $(VENV)/ready-test any-mg5 ## the quick tests
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadgroup -m "not (slow or $(APART))"

test-all: $(VENV)/ready-test any-mg5 ## every comparison with stock MadEvent too
	$(BIN)/pytest -n auto --maxprocesses 8 --dist loadgroup -m "not ($(APART))"

sweep: $(VENV)/ready-test any-mg5 ## 100 generated processes and cards, event by event against stock
	$(BIN)/python -m tests.sweep

test-slurm: $(VENV)/ready-test ## a launch through a one-node Slurm (as root)
	tools/need.sh slurmctld slurmctld slurmd slurm-client munge
	$(BIN)/pytest -m slurm

# HTCondor takes no jobs from root, who therefore runs this as another user of its own namespace.
test-condor: $(VENV)/ready-test any-mg5 ## a launch through a one-node HTCondor pool
	tools/condor.sh
	$(if $(filter 0,$(shell id -u)),unshare --map-user=daemon --map-group=daemon) $(BIN)/pytest -m condor

test-arm: $(VENV)/ready-test any-mg5 ## the kernels and a process library for aarch64, under QEMU
	tools/arm.sh $(BIN)/python
	$(BIN)/pytest -m arm

gpu: $(VENV)/ready-test any-mg5 ## the tests and benchmarks that need a GPU; CUDA=12 or 13, SIZE=quick or full
	$(PIP) --editable ".[cuda$(CUDA)]"
	$(BIN)/pytest -m gpu
	$(BIN)/python -m benchmarks.torch_training cuda
	$(BIN)/python -m benchmarks.gpu --size $(SIZE) --output out/bench

lint: $(VENV)/ready-lint ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/ready-bench ## speed against the madnis package and MadEvent; SIZE=quick or full
	$(BIN)/python -m benchmarks.per_point
	$(BIN)/python -m benchmarks.amplitudes --size $(SIZE) --output out/bench $(if $(CUDACPP),--cudacpp "$$CUDACPP")
	$(BIN)/python -m benchmarks.race --size $(SIZE) --output out/bench $(if $(RELEASE),--release "$$RELEASE")
	$(BIN)/python -m benchmarks.gridpacks --size $(SIZE) --output out/bench
	$(BIN)/python -m benchmarks.reweighting --size $(SIZE) --output out/bench
	$(BIN)/python -m benchmarks.decays --size $(SIZE) --output out/bench
	$(BIN)/python -m benchmarks.output --size $(SIZE) --output out/bench
	$(BIN)/python -m benchmarks.scaling --size $(SIZE) --output out/bench
	$(if $(LHAPDF),$(BIN)/python -m benchmarks.gridpacks --size $(SIZE) --output out/bench --lhapdf "$$LHAPDF")
	$(if $(LHAPDF),$(BIN)/python -m benchmarks.systematics --size $(SIZE) --output out/bench --lhapdf "$$LHAPDF")
	$(if $(LHAPDF),$(BIN)/python -m benchmarks.jobs --size $(SIZE) --output out/bench --lhapdf "$$LHAPDF")
	$(if $(filter full,$(SIZE)),$(BIN)/python -m benchmarks.work --output out/bench)
	$(BIN)/python -m benchmarks.resources --size $(SIZE) --output out/bench
	$(if $(filter full,$(SIZE)),$(BIN)/python -m benchmarks.heuristics --output out/bench)

paper: $(VENV)/ready-bench ## the paper's tables and figures; SIZE=quick, medium or full
	$(BIN)/python -m benchmarks.paper --size $(SIZE) --output out/paper

docs: $(VENV)/ready ## write docs/run-card.md from the settings
	$(BIN)/python -m madnis_plugin.cli.reference > docs/run-card.md

mg5: $(VENV)/ready ## download MG5 3.5.7 and install the plugin
	$(BIN)/mg5-madnis download $(if $(MG5_URL),--url "$$MG5_URL") $(if $(MG5_SHA256),--sha256 "$$MG5_SHA256")

any-mg5: $(VENV)/ready
	$(if $(OFFLINE),@:,$(BIN)/mg5-madnis download --if-none \
		|| echo "No MG5 could be had. The built-in process stands in for it." >&2)

lhapdf: $(VENV)/ready ## install LHAPDF from conda-forge, for the tests
	tools/lhapdf.sh $(BIN)/python

pythia8: ## install Pythia 8 and HepMC 2 from conda-forge, for the tests
	tools/pythia8.sh

old-pythons: ## install Python 3.6 and 3.7 from conda-forge, for the tests
	tools/old_pythons.sh

compilers:
	@tools/need.sh gfortran gfortran
	@tools/need.sh cc gcc

$(VENV)/ready: pyproject.toml setup.py $(wildcard $(NATIVE) $(BUILT)) | compilers
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(PIP) torch==2.13.0
	$(PIP) --editable .
	touch $@

$(VENV)/ready-%: $(VENV)/ready
	$(PIP) --only-binary pythia8mc --editable ".[$*]"
	touch $< $@

clean: ## remove the environment and all output
	rm -rf $(VENV) out build dist *.egg-info $(BUILT) fortran_bridge/toolchain/objects
