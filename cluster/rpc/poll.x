/* A question about disks to all heads, through the process group, and their answers. */

struct poll_message {
    bool answers;
    uint32_t asker;
    uint64_t serial;
    uint64_t volume;
    uint64_t disk; /* an id; 0: the question is about all disks that are current */
    uint64_t size; /* in an answer: of that disk, or 1; 0 if the head cannot use it, or them */
};
