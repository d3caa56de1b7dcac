/* Labs that stand beside one another, as the sites of one network. Each names the others in its plan, and the
 * switches of two are joined only while each names the other: a lab that is made anew stands alone. */
#pragma once

#include "appliance/lab/lab.h"

/* For a new lab: takes a free site beside the lab in `directory`, and tells that lab of it. */
bool sites_settle(struct lab *lab, const char *directory);

/* Whether a kept lab stands where --beside says. */
bool sites_is_beside(const struct lab *lab, const char *directory);

/* Joins the lab's switch to those of its neighbours that are up. */
bool sites_connect(struct lab *lab);
