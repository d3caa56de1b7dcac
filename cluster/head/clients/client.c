#include "head/clients/client.h"

#include "base/memory.h"
#include "head/mount/mount.h"

struct clients {
    struct list all;
};

struct clients *clients_new(void)
{
    return memory_new(sizeof(struct clients));
}

void clients_add(struct client *client)
{
    list_append(&client->head->clients->all, &client->link);
}

void clients_remove(struct client *client)
{
    list_remove(&client->head->clients->all, &client->link);
}

const struct list *clients_list(const struct head *head)
{
    return &head->clients->all;
}
