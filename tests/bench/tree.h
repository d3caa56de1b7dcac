/* The tree of files that fill.c makes, and library.c uses. size.py has the same numbers. */
#pragma once

enum {
    TREE_WIDTH = 1000, /* files in each directory */
    TREE_SPREAD = 8,   /* so many of those lie too far apart for a leaf to hold the inodes of two */
};
