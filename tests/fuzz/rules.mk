# Both targets build everything that they need again, in a tree of its own, with clang's ASan and UBSan.
FUZZ_SECONDS := 30
CLANG := clang
FUZZERS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/fuzz/*_fuzz.c))
# An empty list is NULL, and loops add 0 to that; the check of pointer arithmetic would object.
SANITIZERS := -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize=pointer-overflow \
	-fno-sanitize-recover=all -fno-sanitize-coverage=stack-depth
MAKE_SANITIZED = MAKEFLAGS= UBSAN_OPTIONS=print_stacktrace=1 $(MAKE) FUZZ_SECONDS=$(FUZZ_SECONDS) --no-print-directory BUILD=$(BUILD)/sanitized CC="$(CLANG) $(SANITIZERS)" WARNINGS=-w \
	CFLAGS="$(CFLAGS:-O2=-O1)" LIBLERNAS_LIBS="$(LIBLERNAS_LIBS) -Wl,-z,undefs"

.PHONY: fuzz test-sanitized sanitizer-packages run-fuzzers run-unit-tests

sanitizer-packages:
	@packaging/install-packages clang libclang-rt-dev llvm

fuzz: sanitizer-packages
	+@$(MAKE_SANITIZED) run-fuzzers

test-sanitized: sanitizer-packages test-programs
	+@$(MAKE_SANITIZED) run-unit-tests

# The tests that fail allocations have an allocator of their own. Tests free little, so leaks are left to the
# fuzzers and the soak. The simulator runs up to ten times slower here.
run-unit-tests: $$(filter-out %_allocation_test,$$(UNIT_TESTS))
	@ASAN_OPTIONS=detect_leaks=0 LERNAS_TEST_SECONDS=3600 LERNAS_BUILD=$(abspath $(BUILD)) tests/run --no-pytest $^

run-fuzzers: $(FUZZERS)
	@tests/fuzz/run $(FUZZ_SECONDS) $^

$(BUILD)/tests/fuzz/calls_fuzz $(BUILD)/tests/fuzz/disk_fuzz: $(SIMULATOR)
$(BUILD)/tests/fuzz/disk_fuzz: private FUZZ_LINK := -Wl,--wrap=stamp_valid
$(BUILD)/tests/fuzz/import_fuzz: $(call appliance_objects,config)
$(BUILD)/tests/fuzz/request_fuzz: $(addprefix $(BUILD)/objects/webui-cgi/,request.o naming.o quoting.o) $(ADMIN_CLIENT)
$(FUZZERS): $(BUILD)/%: $(BUILD)/objects/%.o $(BUILD)/objects/tests/fuzz/fuzz.o $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(filter %.o,$^) $(filter %.a,$^) $(FUZZ_LINK) $(CORE_LIBS) -lcmocka -lsqlite3 -ljansson -lstdc++ \
		$$(clang -print-file-name=libclang_rt.fuzzer_no_main-$$(uname -m).a)
