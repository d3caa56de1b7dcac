# liblernas, through its public header, against a real lernasd.
LIB_TESTS := $(patsubst tests/%.c,%,$(wildcard tests/lib/*_test.c))
LIB_TEST_LINK := $(BUILD)/objects/tests/lib/fixture.o -L$(BUILD)/lib -llernas -Wl,-rpath,$(abspath $(BUILD)/lib)

$(foreach test,$(LIB_TESTS),$(eval $(call unit_test,$(test),$$(LIB_TEST_LINK))))
$(LIB_TESTS:%=$(BUILD)/tests/%): $(BUILD)/objects/tests/lib/fixture.o | $(LIBLERNAS) $(BUILD)/tests/standalone-setup

# The examples are built as a user builds them: against the header and the pkg-config file, laid out as the package has them.
TEST_PACKAGES += pkgconf binutils xz-utils
STAGED := $(BUILD)/tests/lib/staged/usr
EXAMPLES := $(patsubst docs/programming/examples/%.c,$(BUILD)/tests/lib/%,$(wildcard docs/programming/examples/*.c))
TEST_PRODUCTS += $(EXAMPLES)

$(STAGED)/include/lernas.h: cluster/lib/lernas.h packaging/lernas.pc $(LIBLERNAS)
	@install -D -t $(STAGED)/lib/lernas/lib $(LIBLERNAS)
	@install -D -m 644 -t $(STAGED)/lib/any/pkgconfig packaging/lernas.pc
	@sed -i 's/$${version}/0/' $(STAGED)/lib/any/pkgconfig/lernas.pc
	@install -D -m 644 $< $@

$(EXAMPLES): $(BUILD)/tests/lib/%: docs/programming/examples/%.c $(STAGED)/include/lernas.h
	@echo "cc $<"
	@$(CC) $(WARNINGS) -o $@ $< $$(PKG_CONFIG_PATH=$(abspath $(STAGED))/lib/any/pkgconfig pkgconf --cflags --libs lernas)

$(BUILD)/tests/lib/transactions_test: | $(EXAMPLES)
$(BUILD)/tests/lib/services_test $(BUILD)/tests/lib/releases_test: | $(BUILD)/bin/lernas-archive
