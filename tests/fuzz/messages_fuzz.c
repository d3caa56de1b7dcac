/* Every kind of message: what decodes must encode again in as much room, and nothing may leak. */
#include <assert.h>
#include <stdlib.h>

#include "base/memory.h"
#include "fuzz.h"
#include "rpc/codec.h"
#include "rpc/local.h"
#include "rpc/membership.h"
#include "rpc/session.h"

#define KIND(type)                     \
    {                                  \
        WIRE_CODEC(type), sizeof(type) \
    }

static const struct {
    xdrproc_t codec;
    size_t size;
} kinds[] = {KIND(wire_upward),    KIND(wire_downward), KIND(wire_local),
             KIND(wire_reply),     KIND(group_frame),   KIND(member_message),
             KIND(ledger_message), KIND(ledger_record), KIND(vote_bid)};

static void try(const uint8_t *data, size_t size)
{
    if (size < 2 || *data >= COUNT_OF(kinds))
        return;

    xdrproc_t codec = kinds[*data].codec;
    void *message = memory_new(kinds[*data].size);
    void *bytes = memory_copy(data + 1, size - 1);

    /* A string ends at its first NUL, so it may come out shorter. */
    if (wire_decode(codec, message, bytes, size - 1))
        assert(wire_encode(codec, message, bytes, size - 1));
    xdr_free(codec, message);
    free(message);
    free(bytes);
}

int main(int count, char **words)
{
    uint8_t zeros[400] = {0};

    fuzz_init(count, words);
    for (; zeros[0] < COUNT_OF(kinds); zeros[0]++)
        fuzz_seed(zeros, sizeof zeros);
    fuzz_run(try);
}
