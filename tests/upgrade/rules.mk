# The last release, built from this repository's history by its own Makefile. Its command is $(RELEASE_TREE)/build/bin/lernas.
RELEASE_COMMIT := f35e924
RELEASE_TREE := $(BUILD)/releases/$(RELEASE_COMMIT)

.PHONY: build-release
build-release: $(RELEASE_TREE)/built
test-full-upgrade test-full-all: build-release

# Its image accepts this tree's updates.
.PHONY: build-release-image
build-release-image: $(RELEASE_TREE)/build/lernas.img
$(RELEASE_TREE)/build/lernas.img: $(BUILD)/update.key | $(RELEASE_TREE)/built
	@env -u MAKEFLAGS -u MFLAGS -u MAKELEVEL LERNAS_UPDATE_KEY=$(abspath $<) \
		LERNAS_UPDATE_CERTIFICATE=$(abspath $(BUILD)/update.crt) $(RELEASE_TREE)/build-image.sh

# A commit never changes, so nothing makes these again. The variables and flags of this make are not passed on.
$(RELEASE_TREE)/built: | $(RELEASE_TREE)/unpacked
	@echo "make $(RELEASE_TREE)"
	@env -u MAKEFLAGS -u MFLAGS -u MAKELEVEL make --silent -C $(RELEASE_TREE)
	@touch $@

$(RELEASE_TREE)/unpacked:
	@packaging/install-packages git
	@git cat-file -e '$(RELEASE_COMMIT)^{commit}' || { \
		echo "The release is built from commit $(RELEASE_COMMIT), which this tree's history lacks."; \
		echo "Use a full clone of the repository, or deepen this one: git fetch --unshallow"; exit 1; } >&2
	@rm -rf $(@D) && mkdir -p $(@D)
	@git archive --output=$(@D).tar $(RELEASE_COMMIT)
	@tar -C $(@D) -xf $(@D).tar && rm $(@D).tar
	@touch $@
