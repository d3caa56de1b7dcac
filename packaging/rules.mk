DEB := $(BUILD)/lernas_$(file <packaging/version)_$(shell dpkg --print-architecture).deb

.PHONY: deb
deb: all
	@packaging/install-packages dpkg-dev binutils patchelf
	@packaging/make-deb $(BUILD) $(DEB)

.PHONY: newest-deb plugins
newest-deb:
	@packaging/install-packages --newest samba nfs-ganesha
	@$(MAKE) deb

plugins: $(BUILD)/lib/libfsallernas.so $(VFS_MODULE) $(SMBD_PRELOAD)

# Any target, in a Debian 13 root: make debian13-test
debian13-%:
	@packaging/in-debian13 make $* $(MAKEOVERRIDES)
