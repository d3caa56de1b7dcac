FAILING_ALLOCATOR := $(BUILD)/objects/tests/stress/allocator.o
WRAP_ABORT := -Wl,--wrap=abort

# The simulator allocates in a head's fibers too. Here its calls go to functions that never fail.
SPARED_SIMULATOR := $(BUILD)/objects/tests/stress/spared_simulator.o
$(SPARED_SIMULATOR): $(SIMULATOR)
	@mkdir -p $(@D)
	@$(LD) -r -o $@ $^ --wrap=memory_new --wrap=memory_copy

$(eval $(call unit_test,stress/shared_memory_test,$$(LIB_TEST_LINK)))
$(eval $(call unit_test,stress/limits_test,$$(LIB_TEST_LINK)))
$(eval $(call unit_test,stress/library_allocation_test,$(FAILING_ALLOCATOR) $$(LIB_TEST_LINK)))
$(eval $(call unit_test,stress/head_allocation_test,$(FAILING_ALLOCATOR) $(SPARED_SIMULATOR) $$(WRAP_ABORT)))

$(addprefix $(BUILD)/tests/stress/,shared_memory_test limits_test library_allocation_test): \
	$(BUILD)/objects/tests/lib/fixture.o | $(LIBLERNAS) $(BUILD)/tests/standalone-setup
