# Each target builds everything that it needs again, in a tree of its own, with clang's ASan and UBSan.
FUZZ_SECONDS := 30
CLANG := clang
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*_fuzz.c))
# An empty list is NULL, and loops add 0 to that; the check of pointer arithmetic would object.
SANITIZERS := -fsanitize=address,undefined -fno-sanitize=pointer-overflow -fno-sanitize-recover=all
COVERAGE := -fsanitize=fuzzer-no-link -fno-sanitize-coverage=stack-depth

# $(call make_sanitized,TREE,FLAGS)
make_sanitized = MAKEFLAGS= UBSAN_OPTIONS=print_stacktrace=1 $(MAKE) --no-print-directory BUILD=$(BUILD)/$(1) \
	CC="$(CLANG) $(SANITIZERS) $(2)" WARNINGS=-w CFLAGS="$(CFLAGS:-O2=-O1) -gline-tables-only -DSANITIZED" \
	LIBLERNAS_LIBS="$(LIBLERNAS_LIBS) -Wl,-z,undefs" FUZZ_SECONDS=$(FUZZ_SECONDS)

.PHONY: fuzz test-sanitized sanitizer-packages run-fuzzers run-unit-tests unit-tests

sanitizer-packages:
	@packaging/install-packages clang libclang-rt-dev llvm

fuzz: sanitizer-packages
	+@$(call make_sanitized,fuzzing,$(COVERAGE)) run-fuzzers

test-sanitized: sanitizer-packages test-programs
	+@$(call make_sanitized,sanitized) run-unit-tests

unit-tests: $$(UNIT_TESTS)

# The simulator runs several times slower here, so it takes fewer seeds.
run-unit-tests: unit-tests
	@LERNAS_SEEDS=$${LERNAS_SEEDS:-10} LERNAS_BUILD=$(abspath $(BUILD)) tests/run --no-pytest $(UNIT_TESTS)

run-fuzzers: $(FUZZERS)
	@tests/fuzz/run $(FUZZ_SECONDS) $^

$(BUILD)/tests/fuzz/calls_fuzz $(BUILD)/tests/fuzz/disk_fuzz: $(SIMULATOR)
$(BUILD)/tests/fuzz/replica_fuzz: $(SIMULATOR) $(addprefix $(BUILD)/objects/tests/sites/,far.o ends.o churn.o)
$(BUILD)/tests/fuzz/disk_fuzz: private FUZZ_LINK := -Wl,--wrap=block_header_valid,--wrap=head_verify
$(BUILD)/tests/fuzz/import_fuzz: $(call appliance_objects,config)
$(BUILD)/tests/fuzz/request_fuzz: $(addprefix $(BUILD)/objects/webui-cgi/,request.o naming.o quoting.o) $(ADMIN_CLIENT)
$(FUZZERS): $(BUILD)/%: $(BUILD)/objects/%.o $(BUILD)/objects/tests/fuzz/fuzz.o $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(filter %.o,$^) $(filter %.a,$^) $(FUZZ_LINK) $(CORE_LIBS) -lcmocka -lsqlite3 -ljansson -lstdc++ \
		$$(clang -print-file-name=libclang_rt.fuzzer_no_main-$$(uname -m).a)
