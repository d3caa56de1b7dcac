BENCH_PACKAGES := nfs-ganesha nfs-ganesha-vfs nfs-ganesha-gluster samba samba-vfs-modules glusterfs-server \
	glusterfs-client rpcbind libnfs-utils

TEST_PRODUCTS += $(BUILD)/tests/bench/workloads

$(BUILD)/objects/tests/bench/%.o: CPPFLAGS += -isystem /usr/include/samba-4.0
$(BUILD)/tests/bench/workloads: $(call objects,tests/bench)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ -lnfs -lsmbclient

# BENCH passes options on: make bench BENCH=--help
.PHONY: bench
bench: all $(BUILD)/tests/bench/workloads
	@packaging/install-packages $(BENCH_PACKAGES) >&2
	@PYTHONPATH=tests /usr/bin/python3 -m bench $(BENCH)
