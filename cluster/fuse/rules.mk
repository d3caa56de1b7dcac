PACKAGES += libfuse3-dev

FUSE_OBJECTS := $(call objects,cluster/fuse)
$(FUSE_OBJECTS): private CPPFLAGS += -isystem /usr/include/fuse3 -DFUSE_USE_VERSION=312

$(BUILD)/bin/lernas-fuse: $(FUSE_OBJECTS) $(CORE) $(LIBLERNAS)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(FUSE_OBJECTS) $(CORE) $(LINK_LIBLERNAS) -lfuse3 -lisal -ltirpc

PRODUCTS += $(BUILD)/bin/lernas-fuse
