TEST_PRODUCTS += $(BUILD)/tests/harness/ask

$(BUILD)/tests/harness/ask: $(BUILD)/objects/tests/harness/ask.o | $(LIBLERNAS)
	@mkdir -p $(@D)
	@$(CC) -o $@ $< -L$(BUILD)/lib -llernas -Wl,-rpath,$(abspath $(BUILD)/lib)
