/* What the libFuzzer targets share. Each is a program: PROGRAM [libFuzzer's options] CORPUS-DIRECTORY fuzzes,
 * and PROGRAM FILE replays one input. */
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef void fuzz_target(const uint8_t *data, size_t size);

void fuzz_init(int count, char **words);

/* Puts a well-formed input in the corpus. Seeds are made by the program, so they follow the formats. */
void fuzz_seed(const void *data, size_t size);
void fuzz_seed_text(const char *text);

_Noreturn void fuzz_run(fuzz_target *target);

/* Tries each input in a copy of this process, and brings its coverage back. So a story in the simulator can
 * set a cluster up once, and give every input the same one. */
_Noreturn void fuzz_run_in_copies(fuzz_target *target);

/* Ends such a copy early, with nothing found. */
_Noreturn void fuzz_pass(void);
