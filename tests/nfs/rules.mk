# For the kernel's own clients, which only the long suites boot.
ifneq ($(filter test-full,$(MAKECMDGOALS)),)
TEST_PACKAGES += user-mode-linux kmod nfs4-acl-tools attr git rsync sqlite3 dbench
endif
