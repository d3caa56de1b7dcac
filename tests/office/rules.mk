TEST_PACKAGES += smbclient rsync
