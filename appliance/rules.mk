PACKAGES += libsqlite3-dev nettle-dev libssl-dev libcurl4-openssl-dev libnftables-dev corosync keepalived nfs-ganesha rpcbind nfs-common nftables iproute2 \
	util-linux mount samba samba-common-bin ctdb
PACKAGES += winbind libnss-winbind tdb-tools $(call by_debian,wsdd,wsdd2) avahi-daemon tzdata
PACKAGES += libcsv-dev liboath-dev librrd-dev

appliance_objects = $(filter-out %/main.o %_main.o,$(call objects,$(addprefix appliance/,$(1))))

# For programs that ask lernas-manager: link $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS).
ADMIN_CLIENT := $(BUILD)/lib/admin-client.a
ADMIN_CLIENT_LIBS := -ljansson -lutf8proc
$(ADMIN_CLIENT): $(call appliance_objects,config protocol cli) \
	$(addprefix $(BUILD)/objects/,appliance/admin/client_table.o cluster/base/memory.o cluster/base/log.o)
	@mkdir -p $(@D) && rm -f $@
	@$(AR) qcs $@ $^

$(BUILD)/objects/appliance/admin/client_table.o: appliance/admin/table.c
	@mkdir -p $(@D)
	@$(CC) $(CPPFLAGS) -DADMIN_CLIENT $(CFLAGS) $(WARNINGS) -MMD -MP -c -o $@ $<

$(BUILD)/bin/lernas: $(BUILD)/objects/appliance/cli/main.o $(ADMIN_CLIENT)
$(BUILD)/bin/lernas-lab: $(call objects,appliance/lab) $(ADMIN_CLIENT)
$(BUILD)/bin/lernas-cluster-lock: $(BUILD)/objects/appliance/services/smb/cluster_lock_main.o $(ADMIN_CLIENT)
$(addprefix $(BUILD)/bin/,lernas lernas-lab lernas-cluster-lock):
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ -Wl,--as-needed $(ADMIN_CLIENT_LIBS) -lsodium -lfuse3

$(BUILD)/objects/appliance/lab/adapter.o: private CPPFLAGS += -isystem /usr/include/fuse3 -DFUSE_USE_VERSION=312

# The rules of the folders below may add to MANAGER_OBJECTS and MANAGER_LIBS.
MANAGER_OBJECTS := $(call appliance_objects,config protocol services services/* admin admin/*) \
	$(call objects,appliance/manager)
MANAGER_LIBS := -lsqlite3 -ljansson -lnettle -lssl -lcrypto -lcurl -lnftables -lcsv -loath -lrrd -lm -lpthread
include $(wildcard appliance/*/rules.mk)

$(BUILD)/bin/lernas-manager: $(MANAGER_OBJECTS) $(CORE) $(LIBLERNAS)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(MANAGER_OBJECTS) $(CORE) $(LINK_LIBLERNAS) $(MANAGER_LIBS) $(CORE_LIBS) $(COROSYNC_LIBS)

# Each helper script lies beside the module that runs it.
HELPER_SCRIPTS := $(wildcard appliance/services/*/lernas-* appliance/admin/*/lernas-*)
$(foreach script,$(HELPER_SCRIPTS),$(eval $(BUILD)/bin/$(notdir $(script)): $(script)))
$(addprefix $(BUILD)/bin/,$(notdir $(HELPER_SCRIPTS))):
	@install -D $< $@

# Programs find the templates in ../etc, here as once installed.
$(BUILD)/etc:
	@mkdir -p $(@D) && ln -sfnr etc $@

$(BUILD)/share/man/man8/lernas.8: appliance/cli/manual.roff $(BUILD)/bin/lernas $(BUILD)/bin/lernas-lab
	@mkdir -p $(@D)
	@{ cat $< && $(BUILD)/bin/lernas --manual && $(BUILD)/bin/lernas lab --manual; } >$@

$(BUILD)/share/bash-completion/completions/lernas: appliance/cli/completion.bash
	@install -D -m 644 $< $@

PRODUCTS += $(addprefix $(BUILD)/bin/,lernas lernas-lab lernas-cluster-lock $(notdir $(HELPER_SCRIPTS))) \
	$(BUILD)/etc $(BUILD)/share/man/man8/lernas.8 $(BUILD)/share/bash-completion/completions/lernas \
	$(if $(wildcard cluster/lib/*.c),$(BUILD)/bin/lernas-manager,$(MANAGER_OBJECTS))

.PHONY: run stop

run: all
	@$(BUILD)/bin/lernas lab up --attach

stop: $(BUILD)/bin/lernas $(BUILD)/bin/lernas-lab
	@$(BUILD)/bin/lernas lab down --keep
	@echo 'The lab is stopped. "make run" starts it with its files; "$(BUILD)/bin/lernas lab down" deletes them.'
