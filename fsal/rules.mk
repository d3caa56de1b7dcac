PACKAGES += nfs-ganesha rpcbind nfs-common
# To fetch and configure Ganesha's source.
PACKAGES += xz-utils bzip2 patch cmake g++ pkgconf bison flex libntirpc-dev liburcu-dev libdbus-1-dev libkrb5-dev
PACKAGES += libblkid-dev uuid-dev libnfsidmap-dev libwbclient-dev libacl1-dev libcap-dev

GANESHA := $(BUILD)/ganesha
FSAL_OBJECTS := $(call objects,fsal)

GANESHA_READY := $(GANESHA)/ready-$(call installed_version,nfs-ganesha)
$(GANESHA_READY): fsal/configure-ganesha
	@fsal/configure-ganesha $(GANESHA)
	@touch $@

# Ganesha brings an RPC library of its own, whose headers have the names of libtirpc's. Its config.h is not the one meant.
$(FSAL_OBJECTS): private CPPFLAGS := -D_GNU_SOURCE=1 -DHAS_DOFF -D_LARGEFILE64_SOURCE -D_FILE_OFFSET_BITS=64 \
	-Icluster -Icluster/lib -isystem $(GANESHA)/configured/include -isystem /usr/include/ntirpc \
	$(addprefix -isystem $(GANESHA)/,source/include source/include/os/linux source/FSAL/Stackable_FSALs/FSAL_MDCACHE)
# Ganesha's headers need GNU C, and its interface passes much that an FSAL has no use for.
$(FSAL_OBJECTS): private CFLAGS += -std=gnu17 -fno-strict-aliasing -fvisibility=hidden
$(FSAL_OBJECTS): private WARNINGS += -Wno-unused-parameter
$(FSAL_OBJECTS): $(GANESHA_READY)

$(BUILD)/lib/libfsallernas.so: $(FSAL_OBJECTS) $(addprefix $(BUILD)/objects/cluster/,shm/activity.o base/memory.o base/log.o) \
	$(LIBLERNAS)
	@$(CC) -shared -o $@ $(filter %.o,$^) -Wl,-Bsymbolic $(LINK_LIBLERNAS) -L/usr/lib/ganesha -lganesha_nfsd \
		-Wl,-rpath,/usr/lib/ganesha -Wl,--no-undefined -Wl,-z,nodelete

PRODUCTS += $(BUILD)/lib/libfsallernas.so
