# For the kernel's own clients and a domain controller, which only the long suites start.
FULL_TEST_PACKAGES += user-mode-linux kmod nfs4-acl-tools attr git rsync sqlite3 dbench
FULL_TEST_PACKAGES += samba-ad-provision samba-dsdb-modules krb5-user $(call by_debian,,samba-ad-dc)

.PHONY: bench-delegations
bench-delegations: all test-programs
	@packaging/install-packages user-mode-linux kmod >&2
	@PYTHONPATH=tests /usr/bin/python3 -m nfs.measure_delegations
