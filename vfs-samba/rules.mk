PACKAGES += samba samba-dev samba-vfs-modules ctdb libparse-yapp-perl python3 libgnutls28-dev xz-utils bzip2 patch

VFS_MODULE := $(BUILD)/lib/vfs/lernas.so
SMBD_PRELOAD := $(BUILD)/lib/smbd-reconnect.so
PRODUCTS += $(VFS_MODULE) $(SMBD_PRELOAD) $(BUILD)/lib/samba-compat.conf

SAMBA := $(BUILD)/samba
SAMBA_LIBRARIES := /usr/lib/$(shell $(CC) -print-multiarch)/samba
SAMBA_INCLUDES := vfs-samba/samba $(SAMBA) $(SAMBA)/lib/param $(SAMBA)/librpc $(SAMBA)/source \
	$(addprefix $(SAMBA)/source/,source3 source3/include source3/lib lib lib/replace) /usr/include/samba-4.0
SAMBA_CPPFLAGS := -D_SAMBA_BUILD_=4 -D__STDC_WANT_LIB_EXT1__=1 $(addprefix -isystem ,$(SAMBA_INCLUDES))

VFS_OBJECTS := $(call objects,vfs-samba)
PRELOAD_OBJECTS := $(call objects,vfs-samba/preload)

# The module is tied to one version of Samba, so an upgrade of the package makes it anew.
SAMBA_PREPARED := $(SAMBA)/prepared-$(call installed_version,samba)
$(SAMBA_PREPARED): vfs-samba/prepare-headers
	@echo "prepare Samba's headers"
	@vfs-samba/prepare-headers $(@D) && touch $@

$(BUILD)/lib/samba-compat.conf: vfs-samba/compat.conf $(SAMBA_PREPARED)
	@mkdir -p $(@D)
	@sed -n 's/.*<samba:parameter name="\([^"]*\)".*/^\1 =/p' $(SAMBA)/parameters.xml | grep -f - $< >$@

$(VFS_OBJECTS) $(PRELOAD_OBJECTS): $(SAMBA_PREPARED) vfs-samba/samba/config.h
$(VFS_OBJECTS) $(PRELOAD_OBJECTS): private CPPFLAGS += $(SAMBA_CPPFLAGS)

$(SMBD_PRELOAD): $(PRELOAD_OBJECTS)
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ $^ -Wl,--no-undefined

# Samba loads modules only from its own directory, from where no relative path leads to liblernas: it is linked in.
$(VFS_MODULE): $(VFS_OBJECTS) $(call objects,cluster/lib) $(CORE) vfs-samba/exports.map
	@mkdir -p $(@D)
	@echo "link $@"
	@$(CC) -shared -o $@ $(filter %.o %.a,$^) -Wl,--no-undefined,--version-script=vfs-samba/exports.map \
		$(LIBLERNAS_LIBS) -L$(SAMBA_LIBRARIES) -Wl,-rpath,$(SAMBA_LIBRARIES) \
		$(patsubst %,-l:lib%-$(call by_debian,samba4,private-samba).so.0,smbd-base smbd-shim samba-debug samba-security samba-sockets cli-smb-common messages-dgm replace) \
		-lsmbconf -lsamba-hostconfig -lsamba-passdb -lsamba-util -lsamba-errors -lndr -ltevent-util -ltevent -ltalloc
