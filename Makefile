PYTHON ?= python3
FUZZ_SECONDS ?= 600
BIN := .venv/bin

BUILD_PACKAGES := build-essential clang libbpf-dev iproute2 python3-dev python3-venv
QUIC_PACKAGES := ngtcp2-client ngtcp2-server openssl
TEST_PACKAGES := bpftool chromium chromium-driver clang-format curl ethtool firefox-esr libfaketime nfdump nftables pmacct $(QUIC_PACKAGES) \
	prometheus systemd tcpdump tcptrace tmux tshark $(if $(filter x86_64,$(shell uname -m)),kmod user-mode-linux) $(if $(filter aarch64,$(shell uname -m)),,gcc-aarch64-linux-gnu libc6-dev-arm64-cross) \
	gcc-arm-linux-gnueabihf libc6-dev-armhf-cross musl-tools qemu-user
LIVE_TESTS := tests/live tests/p4/test_mininet.py tests/p4/test_stages.py
BROWSER_TESTS := tests/browser
QEMU_FAMILY := $(if $(filter aarch64,$(shell uname -m)),arm,x86)
C_SOURCES := $(shell find dataplane controlplane testbed tests -name '*.[ch]')
BUILD_INPUTS := pyproject.toml CMakeLists.txt scripts/bind.py scripts/write_stub.py $(C_SOURCES) $(wildcard dataplane/p4/*) \
	$(shell find controlplane -name '*.proto')
# Type checkers look for the extension's types beside the source. Byte code starts the command
# sooner. After `sudo make`, the checkout's owner can still build.
define FINISH_BUILD
@cp .venv/lib/python*/site-packages/flowrtt/_native.pyi controlplane/flowrtt
@$(BIN)/python -m compileall -q controlplane testbed
@touch .venv/built $@
@[ "$$(id -u)" != 0 ] || chown -hR --reference=. .venv $$(find controlplane testbed -name __pycache__ -o -name _native.pyi)
endef

.PHONY: build demo demo-web demo-p4 wheel deb check test test-offline test-p4 test-kernel test-arm lint format fit accuracy bench fuzz clean

build: .venv/built

$(BIN)/pip:
	@echo "Installing, which takes a few minutes the first time. Step 1 of 3: system packages"
	@scripts/install-packages $(BUILD_PACKAGES)
	@echo "Step 2 of 3: a Python environment in .venv"
	@$(PYTHON) -m venv .venv

# Editable: changes to Python files need no new build, but new files and C changes do.
.venv/built: $(BUILD_INPUTS) | $(BIN)/pip
	@scripts/install-packages $(BUILD_PACKAGES)
	@echo "Step 3 of 3: Python's libraries, and compiling flowrtt"
	@scripts/with-dots $(BIN)/pip install --quiet --disable-pip-version-check -e '.[p4,quic]'
	$(FINISH_BUILD)

.venv/dev: $(BUILD_INPUTS) | $(BIN)/pip
	@scripts/install-packages $(BUILD_PACKAGES) $(TEST_PACKAGES)
	SKBUILD_CMAKE_DEFINE=FLOWRTT_WERROR=ON $(BIN)/pip install --quiet -e '.[p4,quic,fit,release,dev]'
	$(FINISH_BUILD)

.venv/release: pyproject.toml | $(BIN)/pip
	@scripts/install-packages $(BUILD_PACKAGES)
	$(BIN)/pip install --quiet --disable-pip-version-check $$($(BIN)/python -c 'import tomllib; \
		print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["optional-dependencies"]["release"])')
	@touch $@

# Its manylinux tag is that of this machine's C library, or older.
wheel: .venv/release
	rm -rf build/wheel dist/*.whl
	$(BIN)/python -m build --wheel --outdir build/wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl

deb: wheel
	scripts/build-deb dist/*.whl

demo: build
	@scripts/install-packages openssl
	@$(BIN)/flowrtt-lab demo

demo-web: build
	@scripts/install-packages nftables ethtool
	@$(BIN)/flowrtt-lab demo-web

demo-p4: build
	@scripts/install-packages mininet openssl
	@$(BIN)/flowrtt-lab demo --p4

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	@clang-format --dry-run --Werror $(C_SOURCES)

format: .venv/dev
	$(BIN)/ruff check --quiet --fix-only .
	$(BIN)/ruff format --quiet .
	@clang-format -i $(C_SOURCES)

# All that needs no live traffic and no browser. Nothing here depends on timing, so it can
# share the processors.
check: .venv/dev
	@$(MAKE) --no-print-directory --jobs 2 --output-sync lint test-offline

test-offline: .venv/dev
	$(BIN)/pytest --quiet --numprocesses auto --dist worksteal $(addprefix --ignore ,$(LIVE_TESTS) $(BROWSER_TESTS))

# Live tests that measure no delay mostly wait, so several share each processor. The others have the
# machine to themselves, since a busy one adds delays of its own.
test: check
	$(BIN)/pytest --quiet --numprocesses 4 --dist loadfile -m untimed $(BROWSER_TESTS) $(LIVE_TESTS)
	$(BIN)/pytest -m 'not untimed' $(LIVE_TESTS)

test-p4: .venv/dev
	@scripts/install-packages mininet
	REQUIRE_P4=1 $(BIN)/pytest tests/p4

test-kernel: deb .venv/dev
	@scripts/install-packages busybox-static cpio kmod qemu-system-$(QEMU_FAMILY)
	tests/old_kernel/boot checks
	tests/old_kernel/boot systemd

test-arm: .venv/dev
	tests/portability/build_for_arm
	$(BIN)/python tests/portability/whole_package.py >build/arm/expected
	build/arm/python tests/portability/whole_package.py >build/arm/found
	diff build/arm/expected build/arm/found

# Writes the weights that ship: from the testbed, and then from the real traffic in CAPTURES too.
# Recordings that are in build/fit already are kept.
fit: .venv/dev
	$(if $(CAPTURES),,$(error name the real captures, as in: make fit CAPTURES=FOLDER))
	$(BIN)/flowrtt-lab fit -o build/fit
	$(BIN)/flowrtt-lab fit --start build/fit/weights.npz --recordings build/fit/seed-1 \
		--captures '$(CAPTURES)' --weights controlplane/flowrtt/one_way/tracker/weights.npz

accuracy: build
	@scripts/install-packages $(QUIC_PACKAGES)
	$(BIN)/flowrtt-lab accuracy -o build/accuracy
	$(BIN)/flowrtt-lab loss -o build/accuracy/loss

bench: .venv/dev
	$(BIN)/flowrtt-lab bench $(BENCH)

fuzz: build
	@scripts/install-packages libclang-rt-dev
	$(BIN)/python tests/fuzz/run.py $(FUZZ_SECONDS)

clean:
	rm -rf .venv build dist
