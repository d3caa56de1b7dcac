/* Takes a safeguard out of the product, to show that the simulator notices. The linker sends the product's
 * own calls here (see rules.mk), so the product has no such switch. */
#pragma once

enum sabotage {
    NO_SABOTAGE,
    WITHOUT_SEAL,
    WITHOUT_QUARANTINE,
    WITHOUT_DUPLICATE_CHECK,
    WITHOUT_DEPENDENCIES,
    WITHOUT_PINS,
    WITHOUT_LOG_SEAL,
    WITHOUT_LOG_REPLAY,
    WITHOUT_COMPARING_COPIES
};

extern enum sabotage sabotage;
