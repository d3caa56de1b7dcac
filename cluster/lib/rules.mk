PRODUCTS += $(LIBLERNAS)
$(LIBLERNAS): $(call objects,cluster/lib) $(CORE) cluster/lib/exports.map
	@mkdir -p $(@D)
	@echo "link $@"
	@$(CC) -shared -o $@ $(filter %.o %.a,$^) -Wl,-soname,liblernas.so -Wl,--version-script=cluster/lib/exports.map \
		-Wl,--no-undefined -Wl,--exclude-libs,ALL $(LIBLERNAS_LIBS)

# Ganesha has another XDR under the same names, with other structures. Ours is linked in, and hidden.
LIBLERNAS_LIBS := -l:libtirpc.a -lisal -lsodium -lutf8proc
