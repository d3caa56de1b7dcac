/* The parts of Samba that a VFS module is meant to use. The module's own headers bring this one in. */
#pragma once

/* Samba's headers expect this one first. */
#include "includes.h"

#include "libcli/security/security.h"
#include "smbd/smbd.h"
#include "system/filesys.h"
