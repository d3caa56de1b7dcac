PACKAGES += liburing-dev libtirpc-dev rpcsvc-proto libisal-dev libsodium-dev libutf8proc-dev libjansson-dev libblkid-dev
# For its headers: lernasd loads the library only when it is needed.
PACKAGES += libfabric-dev

# Everything under cluster/ but the mains. The linker takes from the archive only what a program uses.
CORE := $(BUILD)/lib/core.a
CORE_LIBS := -luring -ltirpc -lisal -lsodium -lutf8proc -lblkid -ljansson

PROTOCOLS := $(wildcard cluster/rpc/*.x)
GENERATED_HEADERS := $(PROTOCOLS:cluster/%.x=$(BUILD)/generated/%.h)
PROTOCOL_OBJECTS := $(PROTOCOLS:cluster/%.x=$(BUILD)/generated/%_xdr.o)

$(BUILD)/generated/rpc/%.h: cluster/rpc/%.x
	@mkdir -p $(@D) && rm -f $@
	@cd cluster/rpc && rpcgen -h -o $(abspath $@) $*.x

$(BUILD)/generated/rpc/%_xdr.o: cluster/rpc/%.x cluster/rules.mk $(GENERATED_HEADERS)
	@echo "rpcgen $<"
	@rm -f $(@:.o=.c) && cd cluster/rpc && rpcgen -c -i 0 -o $(abspath $(@:.o=.c)) $*.x
	@$(CC) $(CPPFLAGS) $(CFLAGS) -Dxdr_array=wire_array -Dxdr_bytes=wire_bytes -Dxdr_string=wire_string -w -c -o $@ $(@:.o=.c)

$(CORE): $(PROTOCOL_OBJECTS) $(call objects,$(addprefix cluster/,base rpc acl shm volume store membership common \
	mds mds/* head head/* replica))
	@mkdir -p $(@D) && rm -f $@
	@$(AR) qcs $@ $^

LIBLERNAS := $(BUILD)/lib/liblernas.so
PRODUCTS += $(CORE)

# $(call unit_test,NAME,LINK): builds tests/NAME.c against the core and LINK, for `make test` to run.
define unit_test
UNIT_TESTS += $(BUILD)/tests/$(1)
$(BUILD)/tests/$(1): $(BUILD)/objects/tests/$(1).o $(filter %.o %.a,$(2)) $(CORE)
	@mkdir -p $$(@D)
	@$(CC) -o $$@ $$< $(2) $(CORE) $(CORE_LIBS) -lcmocka
endef
