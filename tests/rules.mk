# A folder's rules.mk may add to TEST_PRODUCTS: programs that its pytest files run.
TEST_PACKAGES += libcmocka-dev python3-pytest libnfs-dev libsmbclient-dev iproute2

# The simulated world, for any unit test that wants real heads without real machines.
SIMULATOR := $(addprefix $(BUILD)/objects/tests/sim/,world.o disks.o network.o fabric.o group.o archive.o cluster.o story.o)

.PHONY: test test-full test-plugins test-kernel-everyday test-programs full-test-packages

ifneq ($(filter test test-% bench $(BUILD)/tests/%,$(MAKECMDGOALS)),)
include $(BUILD)/test-packages.mk
endif
$(BUILD)/test-packages.mk: $(BUILD)/packages.mk
	@packaging/install-packages $(sort $(TEST_PACKAGES))
	@touch $@

# Only the long suites need these, and they are large.
full-test-packages:
	@packaging/install-packages $(sort $(FULL_TEST_PACKAGES))

# The lists are complete only once every rules.mk has been read, hence the second expansion.
.SECONDEXPANSION:
test-programs: all $$(UNIT_TESTS) $$(TEST_PRODUCTS)

test: test-programs
	@tests/run $(UNIT_TESTS)

# tests/runner/parts.py names the parts.
test-full: test-full-all
test-full-%: full-test-packages test-programs
	@tests/run --part $* $(UNIT_TESTS)

# What depends on the versions of Ganesha and Samba.
test-plugins: all $$(TEST_PRODUCTS)
	@tests/run --pytest tests/nfs --pytest tests/smb --pytest tests/office

# What CI has time for of the kernel's own clients.
test-kernel-everyday: test-programs
	@packaging/install-packages user-mode-linux kmod cifs-utils git rsync attr nfs4-acl-tools
	@LERNAS_TEST_FULL=1 tests/run --pytest tests/nfs/test_kernel_everyday.py
