TEST_PACKAGES += acl libaio1 rsync
