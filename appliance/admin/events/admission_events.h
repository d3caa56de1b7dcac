/* The events for what the heads decide about admission by themselves: lockouts, and hosts' addresses. */
#pragma once

void admission_events_poll(void);
