/* Answering peers. Every head listens, and one that is in a quorum answers. */
#pragma once

#include <stdbool.h>

bool peer_server_listen(void);
