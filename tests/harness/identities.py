"""Whom an NFS client may claim to be."""

USERS_GID = 100  # the primary group of every user, and the group of a new share's root
USER_UID = 10000  # the first id that a cluster gives out, so that of the lab's SMB user
ROOT = dict(uid=0, gid=0)
