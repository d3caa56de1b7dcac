TEST_PRODUCTS += $(BUILD)/tests/standalone-setup
$(BUILD)/tests/standalone-setup: $(BUILD)/objects/tests/daemon/standalone_setup.o $(LIBLERNAS) $(BUILD)/bin/lernasd
	@mkdir -p $(@D)
	@$(CC) -o $@ $< $(LINK_LIBLERNAS)
