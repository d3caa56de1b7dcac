TEST_PACKAGES += libaio1 rsync
