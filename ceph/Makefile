# Builds and installs the Ceph plugin: `make`, then `make install [DESTDIR=...]`.
# `make check` tests it against the Ceph on this machine, with no cluster; `make speed` times it.

# Ceph loads only a plugin that names its exact version.
CEPH_VERSION ?= $(shell { ceph-osd --version || ceph-mon --version; } 2>/dev/null | cut -d' ' -f3)
# Ceph's source tree, for its own headers. Ceph 16 and 18 need only libradospp-dev.
CEPH_SOURCE ?=
PLUGIN_DIR ?= $(shell ceph-conf -c /dev/null --show-config-value erasure_code_dir 2>/dev/null)

PROFILE ?= release
CARGO_TARGET_DIR ?= ../target
BUILD ?= $(CARGO_TARGET_DIR)/ceph-$(CEPH_VERSION)
# Set it to a libmscr.a that is built already, and cargo is not run.
LIBMSCR ?= $(CARGO_BUILT)
CARGO_BUILT := $(CARGO_TARGET_DIR)/$(if $(filter dev,$(PROFILE)),debug,$(PROFILE))/libmscr.a

CXXFLAGS ?= -O2
FLAGS = -std=c++$(if $(CEPH_SOURCE),20,17) -Wall -Wextra -fPIC -fvisibility=hidden -I../capi/include \
	-DCEPH_VERSION='"$(CEPH_VERSION)"' $(if $(CEPH_SOURCE),-DCEPH_SOURCE -isystem $(CEPH_SOURCE)/src)
# Ceph's own symbols come from the daemon. Rust's thread-local destructors forbid unloading.
LINK = -shared -Wl,--exclude-libs,ALL -Wl,--gc-sections -Wl,-z,nodelete
OBJECTS := $(patsubst src/%.cc,$(BUILD)/%.o,$(wildcard src/*.cc))
HEADERS := $(wildcard src/*.h) ../capi/include/mscr.h

.PHONY: all install check speed FORCE

all: $(BUILD)/libec_mscr.so

$(CARGO_BUILT): $(if $(filter file,$(origin LIBMSCR)),FORCE)
	$(MAKE) -C ../capi PROFILE=$(PROFILE) CARGO_TARGET_DIR="$(abspath $(CARGO_TARGET_DIR))"

# Changes when the flags do, so that objects for other headers are not reused.
$(BUILD)/flags: FORCE
	$(if $(CEPH_VERSION),,$(error found no ceph-osd or ceph-mon; install one, or set CEPH_VERSION))
	$(if $(CEPH_SOURCE)$(filter 16.% 18.%,$(CEPH_VERSION)),,$(error Ceph $(CEPH_VERSION) needs CEPH_SOURCE))
	@mkdir -p $(@D) && echo $(FLAGS) $(CXXFLAGS) $(LIBMSCR) >$@.new
	@if cmp -s $@.new $@; then rm $@.new; else mv $@.new $@; fi

$(BUILD)/%.o: src/%.cc $(HEADERS) $(BUILD)/flags
	$(CXX) $(FLAGS) $(CXXFLAGS) -c $< -o $@

$(BUILD)/libec_mscr.so: $(OBJECTS) $(LIBMSCR)
	$(CXX) $(LINK) $(LDFLAGS) $^ -lpthread -ldl -lm -o $@

$(BUILD)/libec_driver.so: tests/driver.cc $(HEADERS) $(BUILD)/flags
	$(CXX) $(FLAGS) $(CXXFLAGS) $(LINK) -Isrc $< -o $@

# It builds nothing, so that it works under sudo.
install:
	@test -f "$(BUILD)/libec_mscr.so" || { echo "the plugin is not built; run make first" >&2; exit 1; }
	$(if $(PLUGIN_DIR),,$(error found no ceph-conf to ask; set PLUGIN_DIR))
	install -Dm644 "$(BUILD)/libec_mscr.so" "$(DESTDIR)$(PLUGIN_DIR)/libec_mscr.so"

check speed: all $(BUILD)/libec_driver.so
	ln -sf $(patsubst %,"$(PLUGIN_DIR)/libec_%.so",clay isa jerasure) $(BUILD)
	python3 -B tests/$@.py $(BUILD)
