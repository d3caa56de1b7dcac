PACKAGES += corosync libcpg-dev libvotequorum-dev libcorosync-common-dev

# For programs that open a real process group.
COROSYNC_LIBS := -lcpg -lvotequorum -lcorosync_common
