# Builds and installs libmscr on Linux: `make`, then `make install [PREFIX=...] [DESTDIR=...]`.
# `make check` tests an installed copy under valgrind; `make header` regenerates the header.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
PROFILE ?= release
CARGO ?= cargo
CARGO_TARGET_DIR ?= ../target

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' Cargo.toml)
BUILT := $(CARGO_TARGET_DIR)/$(if $(filter dev,$(PROFILE)),debug,$(PROFILE))
STAGE := $(abspath $(CARGO_TARGET_DIR))/capi-check
PKG_CONFIG := PKG_CONFIG_PATH="$(STAGE)/lib/pkgconfig" pkg-config
STRICT := -Wall -Wextra -Wpedantic -Werror -g
VALGRIND := valgrind --quiet --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=definite \
	--show-leak-kinds=definite
# Fully optimised, safe Rust may test an enum's unused bytes before its tag, and valgrind objects.
VALGRIND += $(if $(filter dev,$(PROFILE)),,--undef-value-errors=no)

.PHONY: all install header check

all:
	$(CARGO) build --package mscr-capi --profile $(PROFILE) --target-dir "$(CARGO_TARGET_DIR)"

# It does not run cargo, so that it works under sudo.
install:
	@test -f "$(BUILT)/libmscr.a" || { echo "libmscr is not built; run make first" >&2; exit 1; }
	install -Dm644 include/mscr.h "$(DESTDIR)$(PREFIX)/include/mscr.h"
	install -Dm644 "$(BUILT)/libmscr.a" "$(DESTDIR)$(LIBDIR)/libmscr.a"
	install -Dm755 "$(BUILT)/libmscr.so" "$(DESTDIR)$(LIBDIR)/libmscr.so.0"
	ln -sf libmscr.so.0 "$(DESTDIR)$(LIBDIR)/libmscr.so"
	install -d "$(DESTDIR)$(LIBDIR)/pkgconfig"
	sed -e 's|@PREFIX@|$(PREFIX)|' -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@VERSION@|$(VERSION)|' \
		mscr.pc.in >"$(DESTDIR)$(LIBDIR)/pkgconfig/mscr.pc"

header:
	MSCR_WRITE_HEADER=1 $(CARGO) test --package mscr-capi --test header

# The example links the shared library, and the tests the static one.
check: all
	$(MAKE) install DESTDIR= PREFIX="$(STAGE)" LIBDIR="$(STAGE)/lib"
	$(CXX) $(STRICT) -fsyntax-only -x c++ include/mscr.h
	$(CC) -std=c99 $(STRICT) examples/repair.c -o "$(STAGE)/repair" \
		$$($(PKG_CONFIG) --cflags --libs mscr)
	LD_LIBRARY_PATH="$(STAGE)/lib" $(VALGRIND) "$(STAGE)/repair"
	set -e; for test in api geometry plans reading; do \
		$(CC) -std=c99 $(STRICT) tests/$$test.c -o "$(STAGE)/$$test" \
			$$($(PKG_CONFIG) --static --cflags --libs mscr | sed 's/-lmscr/-l:libmscr.a/'); \
		$(VALGRIND) "$(STAGE)/$$test"; \
	done
