TEST_PACKAGES += smbclient python3-impacket python3-samba

ifneq ($(filter test-full,$(MAKECMDGOALS)),)
TEST_PACKAGES += samba-testsuite cifs-utils
endif

$(eval $(call unit_test,smb/spelling_test,$(BUILD)/objects/vfs-samba/spelling.o))
