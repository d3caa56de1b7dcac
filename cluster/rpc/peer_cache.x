/* What a head tells all others, through the process group, about reading its cache. */

struct cache_offer {
    string network<63>; /* empty: it offers nothing */
    opaque ticket[96];
    uint32_t page_count;
    uint32_t file_sets;
    uint64_t layout; /* a fingerprint: a head of another release may lay its cache out in another way */
};
