/* The messages between a head and a metadata server. */

%#include "wire/filesystem.h"
%#define wire_upward_u as
%#define wire_downward_u as

/* A call that takes effect once keeps one of these slots until it is answered. */
const WIRE_SLOTS = 64;

struct wire_holding {
    wire_handle file;
    unsigned bits;
    wire_range read<>;
    wire_range write<>;
};

struct wire_held_lock {
    wire_handle file;
    wire_lock lock;
};

/* Opens each connection, and replaces whatever the server believed about the head. */
struct wire_hello {
    unsigned hyper filesystem;
    unsigned head;
    unsigned hyper life;
    unsigned hyper serial; /* counts this incarnation's hellos */
    bool resumed; /* this incarnation has been welcomed before */
    wire_holding holdings<>;
    unsigned chunks<>;
    wire_held_lock locks<>;
};

struct wire_request {
    unsigned hyper id; /* 0: no reply is wanted */
    unsigned slot;
    wire_call call;
};

/* The head has forgotten a file. Void if a grant with a later stamp is on its way. */
struct wire_release {
    wire_handle file;
    unsigned hyper stamp;
};

enum wire_upward_kind { UP_HELLO = 0, UP_REQUEST = 1, UP_RETURN = 2, UP_RELEASE = 3, UP_RENEW = 4, UP_GOODBYE = 5 };

union wire_upward switch (wire_upward_kind kind) {
case UP_HELLO:
    wire_hello hello;
case UP_REQUEST:
    wire_request request;
case UP_RETURN:
    unsigned hyper recall;
case UP_RELEASE:
    wire_release release;
case UP_RENEW:
    unsigned hyper asked_at; /* by the head's clock */
case UP_GOODBYE:
    void;
};

struct wire_answer {
    unsigned hyper id;
    wire_reply reply;
};

struct wire_recall {
    unsigned hyper id;
    bool space; /* asks for the chunks that the head can spare, and nothing below counts */
    wire_handle file;
    unsigned bits;
    wire_data_mode mode; /* what the rival wants: a reader lets the head go on reading */
    wire_range range;
    bool doomed; /* the last name is about to go: release the file as soon as it is not open */
};

enum wire_downward_kind { DOWN_WELCOME = 0, DOWN_ANSWER = 1, DOWN_RECALL = 2, DOWN_LEASE = 3 };

union wire_downward switch (wire_downward_kind kind) {
case DOWN_WELCOME:
    int error; /* -ESTALE: this incarnation was declared dead */
case DOWN_ANSWER:
    wire_answer answer;
case DOWN_RECALL:
    wire_recall recall;
case DOWN_LEASE:
    unsigned hyper asked_at;
};
