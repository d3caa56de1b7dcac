TEST_PACKAGES += acl $(call by_debian,libaio1,libaio1t64) rsync
