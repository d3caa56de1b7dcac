LINT_PACKAGES += clang-format clang-tidy shellcheck flake8

SOURCES := $(patsubst ./%,%,$(shell find . \( -name .git -o -name $(BUILD) -o -name __pycache__ \) -prune -o -type f -print))
C_FILES := $(filter %.c %.h,$(SOURCES))
SCRIPTS = $(shell awk '/^.!.*[\/ ](ba)?sh$$/ { print FILENAME } { nextfile }' $(SOURCES))
# Tests are left to the compiler: the analyzer does not know that a failed cmocka assertion never returns.
TIDY_STAMPS := $(patsubst %.c,$(BUILD)/lint/%.tidy,$(filter-out tests/%,$(filter %.c,$(SOURCES))))
LINTERS := lint-format lint-layers lint-invariants lint-manual lint-shell lint-python

.PHONY: lint lint-packages format $(LINTERS)

lint: $(LINTERS) $(TIDY_STAMPS)

lint-packages:
	@packaging/install-packages $(sort $(LINT_PACKAGES) $(TEST_PACKAGES))

format: lint-packages
	@clang-format -i $(C_FILES)

lint-format: lint-packages
	@clang-format --dry-run --Werror $(C_FILES)

lint-layers: lint-packages
	@tests/lint/layers $(C_FILES)

lint-invariants: lint-packages
	@tests/lint/invariants $(C_FILES) $(filter %.x %.md,$(SOURCES))

lint-manual: lint-packages
	@tests/lint/manual $(filter README.md docs/%.md,$(SOURCES))

lint-shell: lint-packages
	@shellcheck --external-sources $(SCRIPTS)

lint-python: lint-packages
	@/usr/bin/python3 -m flake8 tests $(addprefix tests/lint/,layers invariants manual)

$(BUILD)/lint/%.tidy: $(BUILD)/objects/%.o .clang-tidy | lint-packages
	@tests/lint/tidy $*.c $<
	@mkdir -p $(@D) && touch $@
