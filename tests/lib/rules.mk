# liblernas, through its public header, against a real lernasd.
LIB_TESTS := $(patsubst tests/%.c,%,$(wildcard tests/lib/*_test.c))
LIB_TEST_LINK := $(BUILD)/objects/tests/lib/fixture.o -L$(BUILD)/lib -llernas -Wl,-rpath,$(abspath $(BUILD)/lib)

$(foreach test,$(LIB_TESTS),$(eval $(call unit_test,$(test),$$(LIB_TEST_LINK))))
$(LIB_TESTS:%=$(BUILD)/tests/%): $(BUILD)/objects/tests/lib/fixture.o | $(LIBLERNAS) $(BUILD)/tests/standalone-setup
