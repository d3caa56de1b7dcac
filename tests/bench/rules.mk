BENCH_PACKAGES := nfs-ganesha nfs-ganesha-vfs nfs-ganesha-gluster samba samba-vfs-modules glusterfs-server \
	glusterfs-client rpcbind libnfs-utils fio dbench user-mode-linux kmod e2fsprogs procps
BENCH_PROGRAMS := $(addprefix $(BUILD)/tests/bench/,workloads counting library)

TEST_PRODUCTS += $(BENCH_PROGRAMS) $(BUILD)/tests/bench/fill

$(BUILD)/objects/tests/bench/%.o: CPPFLAGS += -isystem /usr/include/samba-4.0
$(BUILD)/tests/bench/workloads $(BUILD)/tests/bench/counting: $(BUILD)/objects/tests/bench/remote.o
$(BUILD)/tests/bench/workloads $(BUILD)/tests/bench/counting: private BENCH_LIBS := -lnfs -lsmbclient
BENCH_LIBS := -L$(BUILD)/lib -llernas -Wl,-rpath,$(abspath $(BUILD)/lib)
$(BENCH_PROGRAMS): $(BUILD)/%: $(BUILD)/objects/%.o $(BUILD)/objects/tests/bench/latency.o | $(LIBLERNAS)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ $(BENCH_LIBS)

$(BUILD)/tests/bench/fill: $(BUILD)/objects/tests/bench/fill.o $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ $(CORE_LIBS)

# BENCH passes options on: make bench BENCH=--help
.PHONY: bench
bench: all $(BENCH_PROGRAMS) $(BUILD)/tests/bench/fill $(BUILD)/tests/harness/ask
	@packaging/install-packages $(BENCH_PACKAGES) >&2
	@PYTHONPATH=tests /usr/bin/python3 -m bench $(BENCH)
