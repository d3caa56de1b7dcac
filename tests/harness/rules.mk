TEST_PRODUCTS += $(BUILD)/tests/harness/ask

$(BUILD)/tests/harness/ask: $(BUILD)/objects/tests/harness/ask.o | $(LIBLERNAS)
	@mkdir -p $(@D)
	@$(CC) -o $@ $< -L$(BUILD)/lib -llernas -Wl,-rpath,$(abspath $(BUILD)/lib)

TEST_PRODUCTS += $(BUILD)/tests/harness/uml_registers.so
$(BUILD)/tests/harness/uml_registers.so: $(BUILD)/objects/tests/harness/uml_registers.o
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ $^
