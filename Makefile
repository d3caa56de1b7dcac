# Each folder's rules.mk says what it builds, by adding to these lists:
#   PACKAGES, TEST_PACKAGES, LINT_PACKAGES   Debian packages that `make`, `make test` and `make lint` install
#   PRODUCTS                                 files that `make` builds
#   UNIT_TESTS                               cmocka programs that `make test` runs

BUILD := build
CC := gcc
CPPFLAGS := -D_GNU_SOURCE -Icluster -Icluster/lib -I$(BUILD)/generated -I. -isystem /usr/include/tirpc
CFLAGS := -std=c17 -O2 -g -fPIC -fno-omit-frame-pointer -fstack-protector-strong
WARNINGS := -Wall -Wextra -Wconversion -Wshadow -Werror
# Programs find liblernas beside them, in the build tree and once installed.
LINK_LIBLERNAS := -L$(BUILD)/lib -llernas -Wl,-rpath,'$$ORIGIN/../lib'

MAKEFLAGS += --no-builtin-rules --jobs=$(shell nproc)
.DEFAULT_GOAL := all
.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all clean

# $(call by_debian,ON-12,ON-13)
DEBIAN := $(shell . /etc/os-release && echo $$VERSION_ID)
by_debian = $(if $(filter 12,$(DEBIAN)),$(1),$(2))

# $(call installed_version,PACKAGE), as part of a file's name.
installed_version = $(shell dpkg-query -W -f '$${Version}' $(1) 2>/dev/null | tr :~ __)

PACKAGES := gcc libc6-dev

# $(call objects,FOLDER...): an object file for each C file there.
objects = $(patsubst %.c,$(BUILD)/objects/%.o,$(wildcard $(addsuffix /*.c,$(1))))

include cluster/rules.mk
include $(wildcard cluster/*/rules.mk fsal/rules.mk vfs-samba/rules.mk appliance/rules.mk webui-cgi/rules.mk)
include $(wildcard packaging/rules.mk tests/rules.mk tests/*/rules.mk)

all: $(PRODUCTS)

clean:
	rm -rf $(BUILD)

# Make brings an included file up to date before anything else, so packages are there before the first compile.
ifneq ($(MAKECMDGOALS),clean)
include $(BUILD)/packages.mk
endif
$(BUILD)/packages.mk: $(filter %rules.mk,$(MAKEFILE_LIST))
	@packaging/install-packages $(sort $(PACKAGES))
	@mkdir -p $(@D) && touch $@

$(BUILD)/objects/tests/%.o: WARNINGS := -Wall -Werror
# The flags are kept beside the object for clang-tidy.
$(BUILD)/objects/%.o: %.c Makefile | $(GENERATED_HEADERS)
	@mkdir -p $(@D)
	@echo "cc $<"
	@printf '%s\n' $(CPPFLAGS) $(CFLAGS) >$(@:.o=.flags)
	@$(CC) $(CPPFLAGS) $(CFLAGS) $(WARNINGS) -MMD -MP -c -o $@ $<

-include $(shell find $(BUILD)/objects -name '*.d' 2>/dev/null)
