TEST_PACKAGES += smbclient python3-impacket python3-samba
FULL_TEST_PACKAGES += samba-testsuite cifs-utils

$(eval $(call unit_test,smb/spelling_test,$(BUILD)/objects/vfs-samba/spelling.o))
